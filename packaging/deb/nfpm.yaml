# packaging/build runs nfpm in a folder that holds these files and the generated ones.
name: auditseal
arch: ${ARCH}
version: ${VERSION}
section: admin
priority: optional
maintainer: The auditseal project
license: Apache-2.0
description: |-
  tamper-evident audit log
  Records who did what, to what, and whether they were allowed, in a log that
  is chained, signed and provable offline. One program is the command, the
  collector and the viewer.
depends: [adduser]
recommends: [ca-certificates]
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
# /var/lib/auditseal is not listed, so that dpkg never takes it for its own.
contents:
  - { src: auditseal, dst: /usr/bin/auditseal, file_info: { mode: 0755 } }
  - { src: auditsealctl, dst: /usr/sbin/auditsealctl, file_info: { mode: 0755 } }
  - { src: auditseal.toml, dst: /etc/auditseal/auditseal.toml, type: config, file_info: { mode: 0644 } }
  - { src: auditseal.service, dst: /usr/lib/systemd/system/auditseal.service, file_info: { mode: 0644 } }
  - { src: auditseal.1.gz, dst: /usr/share/man/man1/auditseal.1.gz }
  - { src: auditseal.bash, dst: /usr/share/bash-completion/completions/auditseal }
  - { src: auditseal.zsh, dst: /usr/share/zsh/vendor-completions/_auditseal }
  - { src: auditseal.fish, dst: /usr/share/fish/vendor_completions.d/auditseal.fish }
  - { src: LICENSE, dst: /usr/share/doc/auditseal/copyright, file_info: { mode: 0644 } }
  # Not docs/*, which flattens the subfolders, nor type: tree, which keeps each file's time and so is not reproducible.
  - { src: docs/, dst: /usr/share/doc/auditseal }
