package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var traceHints = hints{
	fault.StartTrace:     "begin one with casctl trace start",
	fault.StopTrace:      "see casctl trace status, and end it with casctl trace stop",
	fault.ShutOutAccused: "casctl trace status names it, and once it is shut out the pirate must use another",
}
