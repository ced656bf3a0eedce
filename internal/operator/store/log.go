package store

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/klad"
)

// The log is a numbered sequence of entries, stored in blocks: a run of entries
// of one transaction and actor, whose chips begin with the same digits. A sale is
// a block of one, a million sales are a few thousand rows, and the history of a
// card is on one shelf of 4,096.
var _ = Headend.extend(addition{name: "log", schema: `
CREATE TABLE log (
	first_entry ROWKEY,
	last_entry  BIGINT NOT NULL,
	at          BIGINT NOT NULL,
	actor       TEXT NOT NULL,
	shelf       TEXT NOT NULL,
	entries     TEXT NOT NULL,
	hash        BYTES NOT NULL
);
CREATE INDEX log_by_shelf ON log (shelf, first_entry)`, fill: beginLog})

const (
	shelfDigits     = 3
	maxBlockEntries = 256
	// logHead is the hash of the last block. It is sealed like a secret, so that
	// without the key file the log can be neither cut short nor chained anew.
	logHead = "log head"
	// UpgradeAction is the first entry of a store that is older than its log.
	UpgradeAction = "upgrade"
)

// An Entry is one line of the log. Its texts are stored with control codes escaped.
type Entry struct {
	Number  int64     `json:"number"` // from 1, without gaps
	Time    time.Time `json:"time"`
	Actor   string    `json:"actor"`
	Action  string    `json:"action"`
	Chip    string    `json:"chip"`    // if it concerns one
	Package string    `json:"package"` // if it concerns one
	Detail  string    `json:"detail"`
	Result  string    `json:"result"`
	Hash    string    `json:"hash"` // of the chain up to the end of its block
}

// A Hash is a link of the log's chain.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

type block struct {
	first, last int64
	at          int64 // in milliseconds
	actor       string
	shelf       string
	entries     []byte // a line for each, with tabs between the fields
	hash        Hash
}

func (b *block) digest(previous Hash) Hash {
	digest := sha256.New()
	fmt.Fprintf(digest, "%s\t%d\t%d\t%d\t%s\t%s\n", previous, b.first, b.last, b.at, b.actor, b.shelf)
	digest.Write(b.entries)
	return Hash(digest.Sum(nil))
}

func shelfOf(chip string) string { return chip[:min(len(chip), shelfDigits)] }

// plain is [human.Safe], without its cost for the usual text.
func plain(text string) string {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return human.Safe(text)
		}
	}
	return text
}

func beginLog(tx *Tx) error {
	if err := tx.PutSecret(logHead, klad.Secret{}); err != nil {
		return err
	}
	if headends, err := tx.count(`SELECT count(*) FROM headend`); err != nil || headends == 0 {
		return err
	}
	return tx.Log(Entry{Actor: "keyladder", Action: UpgradeAction, Detail: "to schema version " + strconv.Itoa(tx.version), Result: "the log begins here"})
}

// A logTail is the end of the log in a transaction that adds to it.
type logTail struct {
	open block // its last is the number of the last entry, even while it is empty
	head Hash
}

// Log adds an entry, and gives it its number, time and hash. An entry that names
// no actor gets the transaction's.
func (tx *Tx) Log(e Entry) (err error) {
	if tx.tail == nil {
		if tx.tail, err = tx.readTail(); err != nil {
			return err
		}
	}
	if e.Actor == "" {
		e.Actor = tx.Actor
	}
	open, actor, shelf := &tx.tail.open, plain(e.Actor), shelfOf(e.Chip)
	if open.actor != actor || open.shelf != shelf || open.last-open.first+1 == maxBlockEntries {
		if err := tx.closeBlock(); err != nil {
			return err
		}
		open.actor, open.shelf = actor, shelf
	}
	for _, field := range [...]string{e.Action, e.Chip, e.Package, e.Detail, e.Result} {
		open.entries = append(append(open.entries, plain(field)...), '\t')
	}
	open.entries[len(open.entries)-1] = '\n'
	open.last++
	return nil
}

// Logged reports whether the transaction has added to the log.
func (tx *Tx) Logged() bool { return tx.tail != nil }

func (tx *Tx) readTail() (*logTail, error) {
	var last int64
	var sealed []byte
	err := tx.row(`SELECT coalesce((SELECT last_entry FROM log ORDER BY first_entry DESC LIMIT 1), 0),
		(SELECT sealed FROM secrets WHERE name = '`+logHead+`')`, &last, &sealed)
	if err != nil {
		return nil, err
	}
	head, err := tx.unseal(logHead, sealed)
	return &logTail{open: block{first: last + 1, last: last, at: tx.Now().UnixMilli()}, head: Hash(head)}, err
}

func (tx *Tx) closeBlock() error {
	b := &tx.tail.open
	if len(b.entries) == 0 {
		return nil
	}
	tx.tail.head = b.digest(tx.tail.head)
	err := tx.exec(`INSERT INTO log VALUES (?, ?, ?, ?, ?, ?, ?)`, b.first, b.last, b.at, b.actor, b.shelf, string(b.entries), tx.tail.head[:])
	b.first, b.entries = b.last+1, b.entries[:0]
	return err
}

// closeLog is the last step before a commit.
func (tx *Tx) closeLog() error {
	if tx.tail == nil {
		return nil
	}
	if err := tx.closeBlock(); err != nil {
		return err
	}
	return tx.PutSecret(logHead, klad.Secret(tx.tail.head))
}
