package store

import (
	"database/sql"
	"math"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/klad"
)

// The bitmaps say who is entitled now, and these tables hold only what a bit
// cannot say. A subscription without dates, on a card that is not suspended, has
// no row. Both are by chip, so they pass to a card's successor. Times are in
// seconds, with 0 for none.
var _ = Headend.extend(addition{name: "accounts", schema: `
CREATE TABLE accounts (
	chip      ROWKEY,
	customer  ORDERED NOT NULL,
	suspended BIGINT NOT NULL
);
CREATE INDEX accounts_by_customer ON accounts (lower(customer), chip);
CREATE INDEX accounts_suspended ON accounts (chip) WHERE suspended = 1;
CREATE TABLE subscriptions (
	chip    BIGINT NOT NULL,
	package BIGINT NOT NULL,
	starts  BIGINT NOT NULL,
	ends    BIGINT NOT NULL,
	due     BIGINT NOT NULL,
	PRIMARY KEY (chip, package)
) CLUSTERED;
CREATE INDEX subscriptions_by_due ON subscriptions (due) WHERE due > 0`})

// An Account is the business side of a chip.
type Account struct {
	Chip          klad.ChipID
	Card          emm.CardNumber // 0: it has none
	Customer      string
	Suspended     bool
	Subscriptions []Subscription
}

// A Subscription is a row of dates, in Unix seconds or 0.
type Subscription struct {
	Chip         klad.ChipID
	Package      uint16
	Starts, Ends int64
	Due          int64 // the one of the two that has yet to be acted on
}

// Accounts returns an account for each chip, known or not.
func (tx *Tx) Accounts(chips []klad.ChipID) (map[klad.ChipID]*Account, error) {
	accounts := make(accountsByChip, len(chips))
	for _, chip := range chips {
		accounts[chip] = &Account{Chip: chip}
	}
	tables := accounts.tables()
	if !tx.Upgraded() {
		tables = tables[:1]
	}
	for _, table := range tables {
		if _, err := collectByChip(tx, table.scan, table.query+`chip IN (%s)`, chips); err != nil {
			return nil, err
		}
	}
	return accounts, nil
}

// EachAccount visits the accounts of all chips that have a card, in order and a page at a time.
func (tx *Tx) EachAccount(visit func([]*Account) error) error {
	scan := func(rows *sql.Rows) (*Account, error) {
		var key, card int64
		err := rows.Scan(&key, &card)
		return &Account{Chip: chipOfKey(key), Card: emm.CardNumber(card)}, err
	}
	chipOf := func(a *Account) klad.ChipID { return a.Chip }
	return eachPage(tx, scan, chipOf, selectCardNumbers+`chip >= ? ORDER BY chip`, func(page []*Account) error {
		accounts := make(accountsByChip, len(page))
		for _, account := range page {
			accounts[account.Chip] = account
		}
		for _, table := range accounts.tables()[1:] {
			if _, err := collect(tx, table.scan, table.query+`chip BETWEEN ? AND ?`, chipKey(page[0].Chip), chipKey(page[len(page)-1].Chip)); err != nil {
				return err
			}
		}
		return visit(page)
	})
}

const selectCardNumbers = `SELECT chip, number FROM cards WHERE `

type accountsByChip map[klad.ChipID]*Account

// An accountTable fills in its part of the accounts.
type accountTable struct {
	query string
	scan  scanner[*Account]
}

func (m accountsByChip) tables() []accountTable {
	var key, card, suspended, id, starts, ends, due int64
	var customer string
	into := func(fill func(*Account), columns ...any) scanner[*Account] {
		return func(rows *sql.Rows) (*Account, error) {
			err := rows.Scan(columns...)
			account := m[chipOfKey(key)]
			if account != nil {
				fill(account)
			}
			return account, err
		}
	}
	return []accountTable{
		{selectCardNumbers, into(func(a *Account) { a.Card = emm.CardNumber(card) }, &key, &card)},
		{`SELECT chip, customer, suspended FROM accounts WHERE `, into(func(a *Account) {
			a.Customer, a.Suspended = customer, suspended != 0
		}, &key, &customer, &suspended)},
		{`SELECT chip, package, starts, ends, due FROM subscriptions WHERE `, into(func(a *Account) {
			a.Subscriptions = append(a.Subscriptions, Subscription{a.Chip, uint16(id), starts, ends, due})
		}, &key, &id, &starts, &ends, &due)},
	}
}

// PutAccounts writes the customers and the suspensions of distinct chips.
func (tx *Tx) PutAccounts(accounts []*Account) error {
	if err := tx.noteBulk("accounts_by_customer", len(accounts)); err != nil {
		return err
	}
	return inBatches(accounts, `INSERT INTO accounts VALUES %s ON CONFLICT (chip) DO UPDATE SET customer = excluded.customer, suspended = excluded.suspended`,
		"(?,?,?)", func(a *Account) []any { return []any{chipKey(a.Chip), a.Customer, flag(a.Suspended)} }, tx.exec)
}

// PutSubscriptions adds or replaces distinct rows.
func (tx *Tx) PutSubscriptions(rows []Subscription) error {
	if err := tx.noteBulk("subscriptions_by_due", len(rows)); err != nil {
		return err
	}
	return inBatches(rows, `INSERT INTO subscriptions VALUES %s ON CONFLICT (chip, package) DO UPDATE SET starts = excluded.starts, ends = excluded.ends, due = excluded.due`,
		"(?,?,?,?,?)", func(s Subscription) []any { return []any{chipKey(s.Chip), int64(s.Package), s.Starts, s.Ends, s.Due} }, tx.exec)
}

// DeleteSubscriptions deletes rows.
func (tx *Tx) DeleteSubscriptions(rows []Subscription) error {
	if err := tx.noteBulk("subscriptions_by_due", len(rows)); err != nil {
		return err
	}
	byPackage := map[uint16][]klad.ChipID{}
	for _, row := range rows {
		byPackage[row.Package] = append(byPackage[row.Package], row.Chip)
	}
	for id, chips := range byPackage {
		err := inBatches(chips, `DELETE FROM subscriptions WHERE chip IN (%s) AND package = ?`, "?", chipValue,
			func(query string, args ...any) error { return tx.exec(query, append(args, int64(id))...) })
		if err != nil {
			return err
		}
	}
	return nil
}

// DeleteSubscriptionsOf deletes all rows of some chips.
func (tx *Tx) DeleteSubscriptionsOf(chips []klad.ChipID) error {
	return inBatches(chips, `DELETE FROM subscriptions WHERE chip IN (%s)`, "?", chipValue, tx.exec)
}

// DueChips returns the chips of up to limit subscriptions whose time has come, the oldest first.
func (tx *Tx) DueChips(limit int) ([]klad.ChipID, error) {
	return collect(tx, scanChipID, `SELECT chip FROM subscriptions WHERE due > 0 AND due <= ? ORDER BY due LIMIT ?`, tx.Now().Unix(), limit)
}

// Overdue counts the subscriptions whose time has come and has not been acted on.
type Overdue struct {
	Starts int       `json:"overdue_starts"`
	Ends   int       `json:"overdue_ends"`
	Since  time.Time `json:"overdue_since,omitzero"`
}

// Overdue counts what is overdue.
func (tx *Tx) Overdue() (overdue Overdue, err error) {
	if !tx.Upgraded() {
		return overdue, nil
	}
	_, err = collect(tx, func(rows *sql.Rows) (since int64, err error) {
		err = rows.Scan(&overdue.Starts, &overdue.Ends, &since)
		if since != math.MaxInt64 {
			overdue.Since = time.Unix(since, 0).UTC()
		}
		return since, err
	}, `SELECT count(*) FILTER (WHERE due <> ends), count(*) FILTER (WHERE due = ends), coalesce(min(due), ?)
		FROM subscriptions WHERE due > 0 AND due <= ?`, int64(math.MaxInt64), tx.Now().Unix())
	return overdue, err
}
