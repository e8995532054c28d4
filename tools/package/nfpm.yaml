# Read by ./build, which runs nfpm in the folder where it has laid out the files.
name: epsfb
arch: ${EPSFB_ARCH}
version: ${EPSFB_PACKAGE_VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${EPSFB_MAINTAINER}
description: |-
  P-CSCF sidecar that shortens the set-up of EPS-fallback calls
  epsfb sits on the SIP and Rx links of an IMS P-CSCF. It sends the INVITE on
  the caller's 5G cell, and corrects the location once the 4G cell is known.
  The package also has epsfb-enum, an ENUM server that the sidecar does not need.
contents:
  - src: epsfb
    dst: /usr/bin/epsfb
  - src: epsfb-enum
    dst: /usr/bin/epsfb-enum
  - dst: /etc/epsfb
    type: dir
  - src: epsfb-enum.yaml
    dst: /etc/epsfb/epsfb-enum.yaml
    type: config|noreplace
  - src: share/configs/epsfb.yaml
    dst: /etc/epsfb/epsfb.yaml
    type: config|noreplace
  - src: share/configs/cells.csv
    dst: /etc/epsfb/cells.csv
    type: config|noreplace
  - src: share/configs/systemd/epsfb.service
    dst: /usr/lib/systemd/system/epsfb.service
  - src: share/configs/systemd/epsfb-enum.service
    dst: /usr/lib/systemd/system/epsfb-enum.service
  - src: share/configs/systemd/epsfb.sysusers
    dst: /usr/lib/sysusers.d/epsfb.conf
  # Not under /usr/share/doc, which minimal systems leave out.
  - src: share
    dst: /usr/share/epsfb
    type: tree
rpm:
  buildhost: localhost # or the builder's name would make the bytes differ
overrides:
  deb:
    depends:
      - systemd | systemd-standalone-sysusers | systemd-sysusers
    scripts:
      postinstall: debian/postinst
      preremove: debian/prerm
      postremove: debian/postrm
  rpm:
    depends:
      - systemd
    scripts:
      postinstall: rpm/post
      preremove: rpm/preun
      postremove: rpm/postun
