package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var simulcryptHints = hints{
	fault.AddMux:        "add --mux",
	fault.RetireSenders: "once every pair has said this, run casctl headend retire",
}
