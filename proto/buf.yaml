version: v2
lint:
  use: [STANDARD, COMMENTS]
  # Its names are the specification's.
  ignore: [inference]
breaking:
  use: [FILE]
