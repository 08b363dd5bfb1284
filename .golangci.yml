version: "2"

linters:
  # errcheck, govet, ineffassign, staticcheck and unused, and:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - durationcheck
    - errorlint # errors come wrapped, so == and %v lose their cause
    - gocheckcompilerdirectives # a misspelt //go: line is silently ignored
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    errcheck:
      # A message that cannot be printed cannot be reported either.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
        - name: error-naming
        - name: error-return
        - name: exported
          arguments: [disable-stuttering-check]
        - name: package-comments
        - name: receiver-naming
        - name: unreachable-code
        - name: waitgroup-by-value
    usetesting:
      os-create-temp: false # the report of a failure must outlive its test
  exclusions:
    rules:
      # Tests check Close where it is the subject, and elsewhere merely tidy up.
      - path: _test\.go$
        linters: [errcheck]
        source: defer .*\.Close\(\)

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  allow-parallel-runners: true
