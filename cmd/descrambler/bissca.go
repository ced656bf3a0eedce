package main

import (
	"fmt"
	"log/slog"

	"github.com/keyladder/keyladder/internal/ca/bissca"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/keyfile"
)

// openBISSCA returns the receiver with the private keys in these files.
func openBISSCA(paths []string, log *slog.Logger) (*bissca.Receiver, error) {
	var keys []bissca.PrivateKey
	for _, path := range paths {
		file, err := keyfile.ReadWith(path, bissca.ReadKeyFile)
		switch {
		case len(file.Private) == 0 && err == nil:
			return nil, fmt.Errorf("%s holds only a public key; give --biss-ca-key the receiver's private one", path)
		case len(file.Private) == 0:
			return nil, cli.Hint(err, "give --biss-ca-key the receiver's private RSA-2048 key")
		case err != nil:
			log.Warn("a BISS-CA key is left out", "error", err)
		}
		keys = append(keys, file.Private...)
	}
	return bissca.NewReceiver(keys, log), nil
}
