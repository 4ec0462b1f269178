version: 1
created: 2026-12-21T04:53:28.784633067Z
updated: 2026-12-21T04:53:30.173828781Z
files:
    - path: ~/.bashrc
      hash: 11c7a4ab8a89ad28ac5ab122d2c5a17d6594f1408b89cab9fb4bb647016cce31
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:29.589213206Z
    - path: ~/.netrc
      hash: e48f58a61a0474f949476f9e00c23e18379902116b5d1de35e73402007fbc406
      plaintext_hash: bb536cb4456091b1a9af1be3a8856449db1a58d34e3b9311f1b68102836a714d
      encrypted: true
      type: file
      mode: "0600"
      updated: 2026-12-21T04:53:30.173828781Z
encryption:
    algorithm: xchacha20-poly1305
    kek_slots:
        passphrase:
            type: passphrase
            argon2_time: 3
            argon2_memory: 65536
            argon2_threads: 4
            salt: 6Mq/HPkgVJjtJeLbw9U2lg==
            wrapped_dek: Egw0PW3Pd66lqwl4NBbA1SWEFy1vD9i6yZUgTURMx8/rtC7sLLimxIOQHfjTKUKYyZH2gnBU9w3lvQhOMCGoYE9sEDM0fpwo
