version: "2"
run:
  build-tags: [integration, soak]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - exhaustive
    - forbidigo
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - crypto/rand.Read # never fails
    exhaustive:
      default-signifies-exhaustive: true
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: \.Skip(f|Now)?$ # on any type, since rigs embed testing.T
          msg: use need.Skip, which fails in CI
        - pattern: ^testscript\.Run$
          msg: use runScripts, which sends a script's skip to need.Skip
        - pattern: ^os\.CopyFS$
          msg: use logtest.Save, which can copy a log that is open
    gocritic:
      enabled-checks: [initClause] # a call in an if reads as the cause of its condition
    misspell:
      ignore-rules: [cancelled]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [forbidigo]
        text: use of `(need\.)?Skip` # the one way that is allowed
      - linters: [forbidigo]
        path-except: (_test\.go$|testutil/|sinktest/|auditsealtest/)
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
