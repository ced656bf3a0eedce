package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var serverHints = hints{
	fault.RevokeToken: "choose another name, or first end that one with casctl token revoke",
	fault.ListTokens:  "see casctl token list",
	fault.UseTLS:      "give --tls-cert and --tls-key, or --no-tls behind a proxy that has TLS, or a bare port for this machine alone",
}
