package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/sections"
	"github.com/limelite-pki/limelite/internal/verify"
	"github.com/limelite-pki/limelite/internal/view"
)

// A DB is one verified state of a database. It never changes, and is safe for
// concurrent use.
//
// On disk it is one file, which an update replaces whole, of these sections:
//
//	policy, source, channel, wanted, format, bundle
//	proven                          the roster's keys whose proofs were checked, decompressed
//	issuers, lists, gaps, roster    the release's tables
//	release, signers, filter        for the full filter and then each delta
//	lifted, added, before           for each delta
type DB struct {
	settings
	bundle     *formats.Bundle
	checkpoint *verify.Checkpoint
	proven     []byte // for verify.LoadKeys
	tables     *public.Staged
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

const stateFile = "state"

// ErrNoDatabase is the error of Open where no update has succeeded yet.
var ErrNoDatabase = errors.New("no release has been fetched into it yet")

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
	data, err := readState(dir)
	if data == nil {
		return nil, nil, err
	}
	db, err := parseDB(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w (removing the file starts afresh, and forgets the releases seen)", filepath.Join(dir, stateFile), err)
	}
	return db, data, nil
}

func readState(dir string) ([]byte, error) {
	data, err := os.ReadFile(filepath.Join(dir, stateFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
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
	if current, err := readState(dir); err != nil {
		return err
	} else if !bytes.Equal(current, loaded) {
		return errOvertaken
	}
	return durable.Write(filepath.Join(dir, stateFile), data, 0o644)
}

// A table is one of a release's tables, by its section's name.
type table struct {
	name string
	of   func(*formats.Release) formats.Table
}

func issuersOf(r *formats.Release) formats.Table { return r.Issuers }
func listsOf(r *formats.Release) formats.Table   { return r.Lists }
func gapsOf(r *formats.Release) formats.Table    { return r.Gaps }
func rosterOf(r *formats.Release) formats.Table  { return r.Roster }

func allTables() []table {
	return []table{{"issuers", issuersOf}, {"lists", listsOf}, {"gaps", gapsOf}, {"roster", rosterOf}}
}

func (db *DB) marshal() []byte {
	w := sections.NewWriter("database")
	w.Add("policy", db.policyText)
	w.Add("source", []byte(db.source))
	w.Add("channel", []byte(db.channel))
	w.Add("wanted", []byte(db.wanted))
	w.Add("format", []byte(db.format.Name()))
	w.Add("bundle", db.bundle.Marshal())
	w.Add("proven", db.proven)
	for _, t := range allTables() {
		w.Add(t.name, db.tables.Held(t.of(db.bundle.Release).Full))
	}
	for i, l := range db.view.Layers {
		var signers []byte
		for _, key := range l.Signers {
			signers = append(signers, key[:]...)
		}
		w.Add("release", strconv.AppendUint(nil, l.Number, 10))
		w.Add("signers", signers)
		w.Add("filter", l.Data)
		if i > 0 {
			w.Add("lifted", l.Lifted.Marshal())
			w.Add("added", l.Added.Marshal())
			w.Add("before", l.Before.Marshal())
		}
	}
	return w.Finish()
}

func parseDB(data []byte) (*DB, error) {
	r := sections.NewReader("database", data)
	db := &DB{tables: new(public.Staged)}
	db.policyText, db.source, db.channel = r.Next("policy"), string(r.Next("source")), string(r.Next("channel"))
	db.wanted = string(r.Next("wanted"))
	var errs [3]error
	db.policy, errs[0] = formats.ParsePolicy(db.policyText)
	db.format, errs[1] = rules.Format(string(r.Next("format")))
	db.bundle, errs[2] = formats.ParseBundle(r.Next("bundle"))
	db.proven = r.Next("proven")
	for _, t := range allTables() {
		db.tables.Put(r.Next(t.name))
	}
	layers, err := parseLayers(r)
	if err := r.Close(); err != nil {
		return nil, err
	}
	if err := errors.Join(append(errs[:], err)...); err != nil {
		return nil, err
	}
	if err := rules.Check(db.bundle.Release); err != nil {
		return nil, err
	}
	if db.checkpoint, err = verify.OpenCheckpoint(db.policy, db.bundle.Checkpoint); err != nil {
		return nil, err
	}
	if db.view, err = view.Load(context.Background(), db.tables, db.policy, db.bundle.Release); err != nil {
		return nil, err
	}
	if db.view.Stack, err = view.NewStack(db.format, db.view.Lists, layers...); err != nil {
		return nil, err
	}
	return db, nil
}

func parseLayers(r *sections.Reader) (layers []view.Layer, err error) {
	for err == nil && (layers == nil || r.More()) {
		var l view.Layer
		var errs [4]error
		l.Number, errs[0] = strconv.ParseUint(string(r.Next("release")), 10, 64)
		for chunk := range slices.Chunk(r.Next("signers"), len(formats.PublicKey{})) {
			var key formats.PublicKey
			copy(key[:], chunk)
			l.Signers = append(l.Signers, key)
		}
		l.Data = r.Next("filter")
		if layers != nil {
			l.Lifted, errs[1] = formats.ParseLifted(r.Next("lifted"))
			l.Added, errs[2] = formats.ParseLists(r.Next("added"))
			l.Before, errs[3] = formats.ParseLists(r.Next("before"))
		}
		layers, err = append(layers, l), errors.Join(errs[:]...)
	}
	return layers, err
}
