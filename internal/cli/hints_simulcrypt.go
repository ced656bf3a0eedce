package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var simulcryptHints = hints{
	fault.AddMux: "add --mux",
}
