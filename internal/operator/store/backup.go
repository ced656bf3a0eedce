package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/fault"
)

// A backup is a SQLite file with the store's tables, whichever database it came
// from. Its application_id, which SQLite keeps at this offset, tells it from a store in use.
const (
	backupID       = 0x4B4C424B // KLBK
	backupIDOffset = 68
)

// Backup writes the store as it is at one moment to a file, whole or not at all.
// It holds up no writer, and replaces no file but an earlier backup.
func (db *DB) Backup(ctx context.Context, path string) error {
	if info, err := os.Stat(path); err == nil && !isBackup(path) && (info.Size() > 0 || !info.Mode().IsRegular()) {
		return fmt.Errorf("%s exists and is not a backup; choose another name for the file", path)
	}
	return keyfile.ReplaceVia(path, keyfile.Secret, func(temp string) error {
		copied, err := connectTo(db.kind, &sqlite{kind: db.kind, backup: temp, dir: path}, Options{}, false)
		if err != nil {
			return err
		}
		err = db.View(ctx, func(from *Tx) error {
			return copied.transact(ctx, true, func(to *Tx) error {
				return cmp.Or(to.define(fmt.Sprint(`PRAGMA application_id = `, backupID)), to.copyAll(from))
			})
		})
		return cmp.Or(err, copied.Close())
	})
}

func isBackup(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	header, err := keyfile.ReadWith(path, func(r io.Reader) ([]byte, error) { return io.ReadAll(io.LimitReader(r, backupIDOffset+4)) })
	return err == nil && len(header) == backupIDOffset+4 && binary.BigEndian.Uint32(header[backupIDOffset:]) == backupID
}

// OpenBackup opens a backup for the store at a location, and never writes to it.
// Its key file is where that store's would be. Where the store still exists, a key
// file that has since been replaced will do.
func OpenBackup(ctx context.Context, kind *Kind, path, location string, options Options, storeExists bool) (*DB, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("%w; check the path", err)
	} else if info.IsDir() {
		path = filepath.Join(path, kind.stem+".db")
	}
	home, err := engineAt(kind, location)
	if err != nil {
		return nil, err
	}
	db, err := connectTo(kind, &sqlite{kind: kind, backup: path, dir: path}, options, false)
	if err != nil {
		return nil, err
	}
	var id, check []byte
	err = db.transact(ctx, false, func(tx *Tx) error { return tx.row(`SELECT id, key_check FROM keyladder`, &id, &check) })
	if err != nil && ctx.Err() == nil && !errors.Is(err, ErrReadOnly) {
		err = fmt.Errorf("%s is not a backup of %s, or is damaged; choose another", path, kind.indefinite())
	}
	if err == nil && db.keyPath == "" {
		db.keyPath, err = home.defaultKeyFile(id)
	}
	if err == nil {
		err = db.useKeyOf(ctx, check, storeExists)
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// useKeyOf lets no store be made anew from secrets that were replaced because they had been stolen.
func (db *DB) useKeyOf(ctx context.Context, check []byte, storeExists bool) error {
	old := db.oldKeyPath(check)
	if _, err := os.Stat(old); err == nil && storeExists {
		db.keyPath = old
	}
	err := db.View(ctx, func(*Tx) error { return nil })
	if _, absent := os.Stat(old); err != nil && absent == nil && !storeExists {
		return fault.UseOldKeyFile.On(old).Mends(errors.New("the backup is from before the re-key after a breach, so its secrets are the stolen ones"))
	}
	return err
}

// CreateFrom makes a new store from a backup, with what finish does to it, all or
// nothing. A folder gets its own copy of the key file.
func CreateFrom(ctx context.Context, backup *DB, location string, options Options, finish func(*Tx) error) (*DB, error) {
	options.KeyFile = backup.keyPath
	db, err := connect(backup.kind, location, options, true)
	if err != nil {
		return nil, err
	}
	err = db.adoptKey()
	if err == nil {
		err = backup.View(ctx, func(from *Tx) error {
			return db.transact(ctx, true, func(tx *Tx) error {
				for _, step := range []func() error{tx.checkVacant, func() error { return tx.copyAll(from) }, tx.readLabel, tx.migrate} {
					if err := step(); err != nil {
						return err
					}
				}
				return finish(tx)
			})
		})
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// adoptKey keeps a trial of a backup from sharing files with the store that it came from.
func (db *DB) adoptKey() error {
	folder, ok := db.engine.(*sqlite)
	if !ok {
		return nil
	}
	usual, _ := folder.defaultKeyFile(nil) // a folder always has one
	key, err := os.ReadFile(db.keyPath)
	if err == nil {
		err = keyfile.Create(usual, key, keyfile.Secret)
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	db.keyPath = usual
	return err
}

// SetAside renames a folder's damaged database out of the way, and returns its new name.
func SetAside(kind *Kind, dir string) (string, error) {
	path := (&sqlite{kind: kind, dir: dir}).path()
	aside := path + ".damaged-" + time.Now().UTC().Format("20060102T150405")
	_ = os.Rename(path+"-wal", aside+"-wal") // there may be none
	return aside, os.Rename(path, aside)
}
