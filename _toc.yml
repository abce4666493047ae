format: jb-book
root: book/index
parts:
  - caption: Foundations
    chapters:
      - file: book/install
      - file: notebooks/motor_imagery
      - file: notebooks/classical
      - file: notebooks/eegnet
      - file: book/method
  - caption: The five papers
    chapters:
      - file: notebooks/ifnet
        sections:
          - file: notebooks/ifnet_evidence
      - file: notebooks/mfanet
        sections:
          - file: notebooks/mfanet_evidence
      - file: notebooks/stgf
        sections:
          - file: notebooks/stgf_evidence
      - file: notebooks/tsfcnet
        sections:
          - file: notebooks/tsfcnet_evidence
      - file: notebooks/cscnn
        sections:
          - file: notebooks/cscnn_evidence
  - caption: Comparison
    chapters:
      - file: notebooks/side_by_side
      - file: notebooks/inflation
      - file: notebooks/beyond
      - file: notebooks/reproduce
  - caption: Practice
    chapters:
      - file: notebooks/own_recordings
      - file: book/pretrained
      - file: book/steer
      - file: notebooks/own_idea
      - file: book/evaluating
      - file: notebooks/speed
      - file: book/gpu
  - caption: Reference
    chapters:
      - file: book/command_line
      - file: book/api
      - file: book/datasets
      - file: book/formats
      - file: book/troubleshooting
      - file: book/adding_a_paper
      - file: book/glossary
      - file: book/references
