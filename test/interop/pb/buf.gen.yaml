# `go generate ./...` runs this. Managed mode names the Go package, so the .proto files need not.
version: v2
managed:
  enabled: true
  override:
    - file_option: go_package
      value: libp2p-cup/interop/pb
plugins:
  - local: [go, tool, protoc-gen-go]
    out: .
    opt: paths=source_relative
inputs:
  - directory: ../../../protocols
