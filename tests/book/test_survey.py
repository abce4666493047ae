from mieeg.book.survey import Survey, nearest

from tools import headline


def test_a_survey_takes_a_few_people_unless_they_were_chosen():
    def people(subjects):
        return Survey("simulated", None, subjects, None, "quick", 0, "cpu", False).people().subjects

    assert people(None) == (1, 2, 3) and people("4-8") == (4, 5, 6, 7, 8)


def test_the_closest_electrode_stands_in_for_a_missing_one():
    assert nearest(["mine", "CP4", "EEG C3-Ref", "Fz"], "C3", "C4", "Fp1") == [2, 1, 3]
    assert nearest(["a", "b"], "Fp1", "C3", "C4") == [0, 1, 0]


def test_the_front_pages_picture_is_the_chapters():
    assert headline.COVER.read_bytes() == headline.cover()
