format_version: 1
responses: [trait1, trait2]
genetic:
  - [0.3, 0.15]
  - [0.15, 0.3]
residual:
  - [0.7, 0.21]
  - [0.21, 0.7]
