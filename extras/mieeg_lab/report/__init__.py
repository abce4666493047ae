"""One page that shows a session: what was read, how good it is, and what to do next."""

from mieeg_lab.report.page import check_target, sections, write

__all__ = ["check_target", "sections", "write"]
