package store

import (
	"crypto/sha256"
	"database/sql"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

// A trace's state is package trace's own JSON. Times are in seconds, and stopped is 0 while it runs.
var _ = Headend.extend(addition{name: "traces", schema: `
CREATE TABLE traces (
	number  BIGINT PRIMARY KEY,
	started BIGINT NOT NULL,
	stopped BIGINT NOT NULL,
	state   TEXT NOT NULL
);
CREATE TABLE trace_steps (
	trace    BIGINT NOT NULL,
	round    BIGINT NOT NULL,
	taken    BIGINT NOT NULL,
	suspects BIGINT NOT NULL,
	digest   BYTES NOT NULL,
	PRIMARY KEY (trace, round)
) CLUSTERED;
CREATE INDEX trace_steps_by_digest ON trace_steps (digest)`})

// A Trace is one hunt for the cards that leak. Only the last can be running.
type Trace struct {
	Number           int64
	Started, Stopped time.Time // Stopped is zero while it runs
	State            []byte
}

// A TraceStep is how a trace stood after a round. Round 0 is its start.
type TraceStep struct {
	Round    int       `json:"round"`
	Time     time.Time `json:"time"`
	Suspects int       `json:"suspects"`
}

// LastTrace returns the newest trace, or none.
func (tx *Tx) LastTrace() ([]Trace, error) {
	if !tx.Upgraded() {
		return nil, nil
	}
	return collect(tx, func(rows *sql.Rows) (t Trace, err error) {
		var started, stopped int64
		err = rows.Scan(&t.Number, &started, &stopped, &t.State)
		if t.Started = time.Unix(started, 0).UTC(); stopped != 0 {
			t.Stopped = time.Unix(stopped, 0).UTC()
		}
		return t, err
	}, `SELECT number, started, stopped, state FROM traces ORDER BY number DESC LIMIT 1`)
}

// PutTrace adds a trace, or saves its state.
func (tx *Tx) PutTrace(t Trace) error {
	var stopped int64
	if !t.Stopped.IsZero() {
		stopped = t.Stopped.Unix()
	}
	return tx.exec(`INSERT INTO traces VALUES (?, ?, ?, ?) ON CONFLICT (number) DO UPDATE SET stopped = excluded.stopped, state = excluded.state`,
		t.Number, t.Started.Unix(), stopped, string(t.State))
}

// AddTraceStep records a round, and the digest of the clue that decided it.
func (tx *Tx) AddTraceStep(trace int64, round, suspects int, clue []byte) error {
	digest := sha256.Sum256(clue)
	return tx.exec(`INSERT INTO trace_steps VALUES (?, ?, ?, ?, ?)`, trace, round, tx.Now().Unix(), suspects, digest[:])
}

// TraceSteps returns the rounds of a trace, in order.
func (tx *Tx) TraceSteps(trace int64) ([]TraceStep, error) {
	return collect(tx, scanTraceStep, `SELECT round, taken, suspects FROM trace_steps WHERE trace = ? ORDER BY round`, trace)
}

// TraceStepsBy returns the round that a clue has decided, or none.
func (tx *Tx) TraceStepsBy(trace int64, clue []byte) ([]TraceStep, error) {
	digest := sha256.Sum256(clue)
	return collect(tx, scanTraceStep, `SELECT round, taken, suspects FROM trace_steps WHERE digest = ? AND trace = ?`, digest[:], trace)
}

func scanTraceStep(rows *sql.Rows) (s TraceStep, err error) {
	var taken int64
	err = rows.Scan(&s.Round, &taken, &s.Suspects)
	s.Time = time.Unix(taken, 0).UTC()
	return s, err
}

// ChipsOfCard returns the chip whose present card has a number, or none.
func (tx *Tx) ChipsOfCard(card emm.CardNumber) ([]klad.ChipID, error) {
	return collect(tx, scanChipID, `SELECT chip FROM cards WHERE number = ?`, int64(card))
}
