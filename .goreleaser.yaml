version: 2
project_name: sgard

builds:
  - &program
    id: sg
    binary: sg
    builder: rust
    flags: [--release, --locked, --package=sgard, --bin=sg]
    targets:
      - x86_64-unknown-linux-gnu
      - aarch64-unknown-linux-gnu
      - x86_64-apple-darwin
      - aarch64-apple-darwin
  - <<: *program
    id: sgard
    binary: sgard
    flags: [--release, --locked, --package=sgard, --bin=sgard]
  - <<: *program
    id: sgardd
    binary: sgardd
    flags: [--release, --locked, --package=sgard, --bin=sgardd]

archives:
  - formats: [tar.gz]
    files: [README.md, docs/*]
