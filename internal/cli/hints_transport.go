package cli

import "github.com/keyladder/keyladder/internal/message/fault"

var transportHints = hints{
	fault.SpellURLOption: "check its spelling against --help",
	fault.NameOutput:     "give -o FILE, or pipe it to a player",
	fault.GiveBitrate:    "give --bitrate",
}
