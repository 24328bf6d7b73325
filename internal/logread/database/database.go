// Package database encodes a client's verified state. It is one file, which an
// update replaces whole, of these sections:
//
//	policy, source, channel, wanted, format, bundle
//	proven                          the roster's keys whose proofs were checked, decompressed
//	issuers, lists, gaps, roster    the release's tables
//	sets                            of the channel; only in version 2, for a release that has them
//	release, signers, filter        for the full filter and then each delta
//	lifted, added, before           for each delta
package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A State is what a database holds.
type State struct {
	PolicyText []byte
	Policy     *formats.Policy
	Source     string
	Channel    string
	Wanted     string // the format that was asked for, if any
	Format     filter.Format

	Bundle     *formats.Bundle
	Checkpoint *verify.Checkpoint
	Proven     []byte // for verify.LoadKeys
	Tables     *blob.Staged
	View       *view.View
}

// Path returns the file of the database in the folder dir.
func Path(dir string) string { return filepath.Join(dir, "state") }

// Read returns the encoded state, or nil if there is none.
func Read(dir string) ([]byte, error) {
	data, err := durable.Read(Path(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// Load returns the state with its encoding, or nil for both if there is none.
func Load(dir string) (*State, []byte, error) {
	data, err := Read(dir)
	if data == nil {
		return nil, nil, err
	}
	s, err := parse(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w (removing the file starts afresh, and forgets the releases seen)", Path(dir), err)
	}
	return s, data, nil
}

// A Table is one of a release's tables, by its section's name.
type Table struct {
	name string
	Of   func(*formats.Release) formats.Table
}

// Tables returns the tables that a database holds of r, which may be nil, in a channel.
func Tables(r *formats.Release, channel string) []Table {
	tables := []Table{
		{"issuers", func(r *formats.Release) formats.Table { return r.Issuers }},
		{"lists", func(r *formats.Release) formats.Table { return r.Lists }},
		{"gaps", func(r *formats.Release) formats.Table { return r.Gaps }},
		{"roster", func(r *formats.Release) formats.Table { return r.Roster }},
	}
	if hasSets(r, channel) {
		tables = append(tables, Table{"sets", func(r *formats.Release) formats.Table { return r.Sets(channel) }})
	}
	return tables
}

func hasSets(r *formats.Release, channel string) bool {
	return r != nil && !r.Sets(channel).Full.IsZero()
}

// Marshal encodes the state.
func (s *State) Marshal() []byte {
	w := envelope.NewWriter("database")
	if hasSets(s.Bundle.Release, s.Channel) {
		w = envelope.NewWriterOf("database", 2)
	}
	w.Add("policy", s.PolicyText)
	w.Add("source", []byte(s.Source))
	w.Add("channel", []byte(s.Channel))
	w.Add("wanted", []byte(s.Wanted))
	w.Add("format", []byte(s.Format.Name()))
	w.Add("bundle", s.Bundle.Marshal())
	w.Add("proven", s.Proven)
	for _, t := range Tables(s.Bundle.Release, s.Channel) {
		w.Add(t.name, s.Tables.Held(t.Of(s.Bundle.Release).Full))
	}
	for i, l := range s.View.Layers {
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

func parse(data []byte) (*State, error) {
	r := envelope.NewReader("database", data)
	s := &State{Tables: new(blob.Staged)}
	s.PolicyText, s.Source, s.Channel = r.Next("policy"), string(r.Next("source")), string(r.Next("channel"))
	s.Wanted = string(r.Next("wanted"))
	var errs [3]error
	s.Policy, errs[0] = formats.ParsePolicy(s.PolicyText)
	s.Format, errs[1] = registry.Format(string(r.Next("format")))
	s.Bundle, errs[2] = formats.ParseBundle(r.Next("bundle"))
	s.Proven = r.Next("proven")
	for _, t := range Tables(cmp.Or(s.Bundle, new(formats.Bundle)).Release, s.Channel) {
		s.Tables.Put(r.Next(t.name))
	}
	layers, err := parseLayers(r)
	if err := r.Close(); err != nil {
		return nil, err
	}
	if err := errors.Join(append(errs[:], err)...); err != nil {
		return nil, err
	}
	if s.Checkpoint, err = verify.OpenCheckpoint(s.Policy, s.Bundle.Checkpoint); err != nil {
		return nil, err
	}
	if s.View, err = view.Load(context.Background(), s.Tables, s.Policy, s.Bundle.Release, s.Channel); err != nil {
		return nil, err
	}
	if s.View.Stack, err = view.NewStack(s.View.Rules, s.Format, s.View.Lists, layers...); err != nil {
		return nil, err
	}
	return s, nil
}

func parseLayers(r *envelope.Reader) (layers []view.Layer, err error) {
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
