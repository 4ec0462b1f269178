version: 2
project_name: sgard

before:
  hooks:
    - cargo run --locked --bin=sgard -- manual target/manual
    - cargo run --locked --bin=sgardd -- manual target/manual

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
    files:
      - README.md
      - docs/*
      - packaging/sgardd.*
      - { src: target/manual/*, dst: manual, strip_parent: true }

# Linux has /usr/bin/sg already, so the packages leave that name alone.
nfpms:
  - id: sgard
    package_name: sgard
    ids: [sgard]
    formats: [deb, rpm]
    description: Keeps files the same on every machine, with history
    maintainer: "{{ .Env.MAINTAINER }}"
    contents:
      - { src: target/manual/sgard.1, dst: /usr/share/man/man1/ }
      - { src: target/manual/sgard-*.1, dst: /usr/share/man/man1/ }
      - { src: target/manual/sgard.bash, dst: /usr/share/bash-completion/completions/sgard }
      - { src: target/manual/sgard.fish, dst: /usr/share/fish/vendor_completions.d/ }
      - { src: target/manual/_sgard, dst: /usr/share/zsh/vendor-completions/, packager: deb }
      - { src: target/manual/_sgard, dst: /usr/share/zsh/site-functions/, packager: rpm }
  - id: sgardd
    package_name: sgardd
    ids: [sgardd]
    formats: [deb, rpm]
    description: Serves sgard repositories to people, machines and programs
    maintainer: "{{ .Env.MAINTAINER }}"
    contents:
      - { src: packaging/sgardd.service, dst: /usr/lib/systemd/system/ }
      - { src: packaging/sgardd.toml, dst: /etc/sgard/sgardd.toml, type: config|noreplace }
      - { src: packaging/authorized_keys, dst: /etc/sgard/authorized_keys, type: config|noreplace }
      - { src: target/manual/sgardd*.1, dst: /usr/share/man/man1/ }
      - { src: target/manual/sgardd.bash, dst: /usr/share/bash-completion/completions/sgardd }
      - { src: target/manual/sgardd.fish, dst: /usr/share/fish/vendor_completions.d/ }
      - { src: target/manual/_sgardd, dst: /usr/share/zsh/vendor-completions/, packager: deb }
      - { src: target/manual/_sgardd, dst: /usr/share/zsh/site-functions/, packager: rpm }
