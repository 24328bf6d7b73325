package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/database"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A DB is one verified state of a database. It never changes, and is safe for
// concurrent use.
type DB struct {
	settings
	bundle     *formats.Bundle
	checkpoint *verify.Checkpoint
	proven     []byte // for verify.LoadKeys
	tables     *blob.Staged
	view       *view.View
	downloaded int64
}

// settings are the options that a database remembers.
type settings struct {
	policyText []byte
	policy     *formats.Policy
	source     string
	channel    string
	wanted     string // the format that was asked for, if any
	format     filter.Format
}

// ErrNoDatabase is the error of Open where no update has succeeded yet.
var ErrNoDatabase = errors.New("no release has been fetched yet")

// Open reads the database in the folder dir.
func Open(dir string) (*DB, error) {
	db, _, err := load(dir)
	if db == nil && err == nil {
		return nil, fmt.Errorf("database %s: %w", dir, ErrNoDatabase)
	}
	return db, err
}

// load returns the database with its encoding, or nil for both if there is none.
func load(dir string) (*DB, []byte, error) {
	s, data, err := database.Load(dir)
	if s == nil {
		return nil, nil, err
	}
	return &DB{
		settings: settings{s.PolicyText, s.Policy, s.Source, s.Channel, s.Wanted, s.Format},
		bundle:   s.Bundle, checkpoint: s.Checkpoint, proven: s.Proven, tables: s.Tables, view: s.View,
	}, data, nil
}

var errOvertaken = errors.New("another update finished first")

// save replaces the state that was loaded, and no other.
func (db *DB) save(ctx context.Context, dir string, loaded []byte) error {
	data := db.marshal()
	if bytes.Equal(data, loaded) {
		return nil
	}
	unlock, err := durable.Lock(ctx, filepath.Join(dir, "lock"))
	if err != nil {
		return err
	}
	defer unlock()
	if current, err := database.Read(dir); err != nil {
		return err
	} else if !bytes.Equal(current, loaded) {
		return errOvertaken
	}
	return durable.Step(ctx, "database", func() error { return durable.Write(database.Path(dir), data, 0o644) })
}

func (db *DB) marshal() []byte {
	s := database.State{
		PolicyText: db.policyText, Source: db.source, Channel: db.channel, Wanted: db.wanted, Format: db.format,
		Bundle: db.bundle, Proven: db.proven, Tables: db.tables, View: db.view,
	}
	return s.Marshal()
}
