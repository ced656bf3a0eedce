package inspect

import (
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

const (
	// filterSize is the longest ECM that every hardware section filter takes.
	filterSize = 256
	// maxSenderSets bounds the memory that a hostile stream can take.
	maxSenderSets = 256
)

func (in *inspector) noteSenders(senders []klad.SenderKey) {
	if len(in.senderSets) == maxSenderSets {
		clear(in.senderSets) // those in use come round again
	}
	in.senderSets[ecm.SenderSetIDOf(senders)] = senders
}

func (in *inspector) notePairing(s *pidState, pairing emm.EMM) {
	if pairing.Strict {
		s.emm.StrictPairings++
		return
	}
	in.raise(pairingNotStrict, onPID(s.id), "card %d takes unsigned ECMs, until its head-end is re-keyed", pairing.Card)
}

// judgeECM needs no card: the sender-keys EMM tells who may sign.
func (in *inspector) judgeECM(s *pidState, e *ecm.ECM, size int) {
	if size > filterSize {
		in.raise(ecmLong, onPID(s.id), "an ECM has %d bytes, and some receivers' section filters take only %d; sell the service in fewer packages", size, filterSize)
	}
	senders, listed := in.senderSets[e.SenderSets[0]]
	signs := func(sender klad.SenderKey) bool { return e.Verify(sender) == nil }
	switch {
	case e.Signatures() == 0:
		in.raise(ecmUnsigned, onPID(s.id), "the ECMs are not signed, so cards with a strict pairing refuse them")
	case listed && !slices.ContainsFunc(senders, signs):
		in.raise(ecmSignatureWrong, onPID(s.id), "none of the senders that an ECM names has signed it; it is damaged or forged")
	}
}
