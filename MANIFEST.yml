title: gr-otfs_isac
brief: Multistatic OTFS sensing, communication and tracking
tags: [sdr, radar, otfs, isac, tracking]
author: [The gr-otfs_isac project]
copyright_owner: [The gr-otfs_isac project]
license: GPL-3.0-or-later
gr_supported_version: ["3.10"]
description: |-
  One anchor transmits OTFS frames. It and several receivers estimate the delay and Doppler shift
  of each echo, decode the data, and fuse their reports into tracks of vehicles. It runs on a
  channel emulator, on SigMF recordings and on USRPs.
file_format: 1
