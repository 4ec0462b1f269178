version: 1
created: 2026-12-21T04:53:28.663248576Z
updated: 2026-12-21T04:53:28.760977133Z
message: first checkpoint
files:
    - path: ~/.bashrc
      hash: d326b87d14915e48f472b88e00e4bcaff018eea026b4a84114795b7d5f45f3a0
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/.ssh/config
      hash: 666428963d72cc6459c907ad002ff113645031a778192d75214a56d01effa84a
      type: file
      mode: "0600"
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/.config/nvim/copy.vim
      hash: c820691ecae2ceddcc74fc5007dddef91648448637083e61c2e7aeb9cbcdf0e3
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/.config/nvim/init.vim
      hash: c820691ecae2ceddcc74fc5007dddef91648448637083e61c2e7aeb9cbcdf0e3
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/.hushlogin
      hash: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/bin/hello
      hash: bfdeaeb08cffb6a36438bcd12dda25417e3cdd36f1e7e482a2849d539225288b
      type: file
      mode: "0755"
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/.vimrc
      type: link
      mode: "0777"
      target: .config/nvim/init.vim
      updated: 2026-12-21T04:53:28.692898005Z
    - path: ~/.config/user-dirs.dirs
      hash: 4ef1add00b556f1a0564659130d64ddc6cf3fc89f00e1d414abfc750d678104d
      locked: true
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:28.720348375Z
    - path: ~/.mac-only
      hash: 3bb6c631d48682ce2ef6fe1881889f3c16d8e28dee18761a15523cc86143cd14
      type: file
      mode: "0644"
      updated: 2026-12-21T04:53:28.736433658Z
      only:
        - os:darwin
    - path: ~/.local/share/applications
      type: directory
      mode: "0755"
      updated: 2026-12-21T04:53:28.748868641Z
exclude:
    - ~/.config/nvim/cache
