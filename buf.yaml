version: v2
modules:
  - path: protocols
lint:
  use:
    - STANDARD
  except:
    # Both files stand beside SPEC.md, where an implementer looks for them.
    - PACKAGE_DIRECTORY_MATCH
breaking:
  use:
    - FILE
