version: "2"
run:
  tests: true
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - forbidigo
    - misspell
    - nolintlint
    - unconvert
  settings:
    depguard:
      rules:
        ca-systems:
          files: ["**/internal/ca/**", "!$test"]
          deny:
            - pkg: github.com/keyladder/keyladder/internal/stream
              desc: a CA system imports the contracts in internal/ca, never a pipeline
        pipelines:
          files: ["**/internal/stream/**", "!$test"]
          deny:
            - pkg: github.com/keyladder/keyladder/internal/ca/
              desc: a pipeline imports the contracts in internal/ca, never a CA system
            - pkg: github.com/keyladder/keyladder/internal/operator
              desc: a pipeline touches no database
            - pkg: github.com/keyladder/keyladder/internal/transport
              desc: a pipeline touches no socket
        operator:
          files: ["**/internal/operator/**", "!$test"]
          deny:
            - pkg: github.com/keyladder/keyladder/internal/stream
              desc: the operator's work is on records, not on packets
            - pkg: github.com/keyladder/keyladder/internal/ca/feed
              desc: the feed reads the records, not the other way round
        cli:
          files: ["$all", "!**/cmd/**", "!**/internal/cli/**", "!$test"]
          deny:
            - pkg: github.com/keyladder/keyladder/internal/cli
              desc: only cmd and cli import cli; return a typed error, or one with a fault.Remedy
        testkit:
          files: ["$all", "!**/internal/testkit/**", "!**/bench/**", "!$test"]
          deny:
            - pkg: github.com/keyladder/keyladder/internal/testkit
              desc: test support stays out of the product
    misspell:
      ignore-rules: [decembre] # French, as it is typed without accents
    forbidigo:
      forbid:
        - pattern: ^(fmt\.Print.*|print|println|os\.Exit|log\.(Fatal|Print).*)$
          msg: only the commands print or exit
  exclusions:
    presets:
      - std-error-handling
    rules:
      - linters: [forbidigo]
        path: (^|/)(cmd|bench|packaging|samples|_asm|internal/cli)/|_test\.go$
formatters:
  enable:
    - gofmt
