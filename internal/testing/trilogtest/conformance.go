package trilogtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/rfc6962"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/trilog"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A Site is a public folder. Its log is in Tessera until the config has a tree.
type Site struct {
	T *testing.T
	trilog.Folder
	Config trilog.Config
}

// NewKey returns a key for the origin of every site.
func NewKey(t *testing.T) note.Signer {
	key, _, err := note.GenerateKey(rand.Reader, st.Origin)
	st.Check(t, err)
	return st.Must(note.NewSigner(key))(t)
}

// NewSite returns an empty log in Tessera, which can move to the Trillian at address.
func NewSite(t *testing.T, address string, key note.Signer) *Site {
	s := &Site{t, trilog.Folder{Dir: t.TempDir(), Signers: []note.Signer{key}}, trilog.Config{Address: address}}
	st.Check(t, logwriter.Create(t.Context(), s.Dir, key))
	return s
}

// Record stands for the writing of the config.
func (s *Site) Record(tree int64) error {
	s.Config.Tree = tree
	return nil
}

// Moved moves the log to Trillian.
func (s *Site) Moved() *Site {
	s.T.Helper()
	st.Must(s.MoveIn(s.T.Context(), s.Config, false, s.Record))(s.T)
	return s
}

// Twin returns another folder that has joined the log.
func (s *Site) Twin() *Site {
	s.T.Helper()
	twin := &Site{s.T, trilog.Folder{Dir: s.T.TempDir(), Signers: s.Signers}, s.Config}
	st.Must(twin.Join(s.T.Context(), s.Config, s.Signed().Tree))(s.T)
	return twin
}

// Use lends the open log to f.
func (s *Site) Use(f func(logwriter.Log) error) (err error) {
	var log logwriter.Log
	if s.Config.Tree != 0 {
		log, err = s.Open(s.T.Context(), s.Config)
	} else {
		log, err = logwriter.Open(s.T.Context(), s.Dir, s.Signers[0], s.Signers[1:]...)
	}
	if err != nil {
		return err
	}
	return errors.Join(f(log), log.Close())
}

// Append opens the log, appends, and signs a checkpoint.
func (s *Site) Append(size int64, entries ...[]byte) error {
	return s.Use(func(log logwriter.Log) error {
		if err := log.Append(s.T.Context(), size, entries...); err != nil {
			return err
		}
		_, err := log.Checkpoint(s.T.Context())
		return err
	})
}

// Signed returns the folder's checkpoint file.
func (s *Site) Signed() *verify.Checkpoint {
	return st.Must(verify.ReadCheckpoint(st.Must(os.ReadFile(filepath.Join(s.Dir, public.CheckpointPath)))(s.T)))(s.T)
}

// Entries signs a checkpoint, and returns its entries as the folder's tiles have them.
func (s *Site) Entries() (entries [][]byte) {
	s.T.Helper()
	st.Check(s.T, s.Use(func(log logwriter.Log) error {
		data, err := log.Checkpoint(s.T.Context())
		if err == nil && !bytes.Equal(data, s.Signed().Data) {
			s.T.Errorf("the checkpoint file is not\n%s", data)
		}
		return err
	}))
	c, hashes := s.Signed(), (&compact.RangeFactory{Hash: rfc6962.DefaultHasher.HashChildren}).NewEmptyRange(0)
	for e, err := range public.Folder(s.Dir).Tree(s.T.Context(), c.Tree).Entries(0) {
		st.Check(s.T, errors.Join(err, hashes.Append(rfc6962.DefaultHasher.HashLeaf(e.Data), nil)))
		entries = append(entries, e.Data)
	}
	if root := st.Must(hashes.GetRootHash(nil))(s.T); c.N > 0 && !bytes.Equal(root, c.Hash[:]) {
		s.T.Errorf("the root of %d entries is not that of RFC 6962", c.N)
	}
	return entries
}

// Expect fails the test unless the log holds exactly the entries.
func (s *Site) Expect(entries ...[]byte) {
	s.T.Helper()
	if got := s.Entries(); !slices.EqualFunc(got, entries, bytes.Equal) {
		s.T.Fatalf("the log has %d entries, want %d: they end with %.20q and %.20q", len(got), len(entries), got[max(len(got)-5, 0):], entries[max(len(entries)-5, 0):])
	}
}

// ExpectFiles fails the test unless the folder has each published file of model, byte for byte.
func (s *Site) ExpectFiles(model *Site) {
	s.T.Helper()
	ours := st.Snapshot(s.T, s.Dir)
	for path, digest := range st.Snapshot(s.T, model.Dir) {
		if path = s.Dir + strings.TrimPrefix(path, model.Dir); !strings.Contains(path, logstate.Dir) && ours[path] != digest {
			s.T.Fatalf("%s is missing, or differs", path)
		}
	}
}

// Numbered returns n entries that start with a word.
func Numbered(word string, n int) (entries [][]byte) {
	for i := range n {
		entries = append(entries, fmt.Append(nil, word, " ", i))
	}
	return entries
}

// Conformance tests a back end against what logwriter.Log promises: the Trillian at
// address, or Tessera if that is empty. Tiles are compared in logs of up to largest
// entries, and their third level starts at 65,536.
func Conformance(t *testing.T, address string, largest int64) {
	for name, test := range map[string]func(*testing.T, *Site){
		"tiles":   func(t *testing.T, s *Site) { testTiles(t, s, largest) },
		"entries": testEntries, "size": testSize, "reopen": testReopen, "keys": testKeys,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := NewSite(t, address, NewKey(t))
			if address != "" {
				s.Moved()
			}
			test(t, s)
		})
	}
}

func testTiles(t *testing.T, s *Site, largest int64) {
	model, entries := NewSite(t, "", s.Signers[0]), Numbered("entry", int(largest))
	var held int64
	for _, size := range []int64{0, 1, 2, 255, 256, 257, 512, 1300, 65_535, 65_536, 65_537} {
		if size > largest {
			break
		}
		st.Check(t, errors.Join(s.Append(held, entries[held:size]...), model.Append(held, entries[held:size]...)))
		s.ExpectFiles(model)
		held = size
	}
	s.Expect(entries[:held]...)
}

func testEntries(t *testing.T, s *Site) {
	// The same entry again and again, and more bytes than one message takes.
	entries := slices.Repeat([][]byte{make([]byte, 65_535)}, 70)
	st.Check(t, s.Append(0, entries...))
	st.WantError(t, s.Append(70, []byte("small"), make([]byte, 65_536)), "65536 bytes")
	s.Expect(entries...)
}

func testSize(t *testing.T, s *Site) {
	entries := Numbered("entry", 3)
	st.Check(t, s.Append(0, entries...))
	for _, size := range []int64{-1, 0, 2, 4} {
		for n := range 4 {
			if err := s.Append(size, entries[:n]...); !errors.Is(err, logwriter.ErrConflict) {
				t.Errorf("appending %d entries at %d gives %v", n, size, err)
			}
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Use(func(log logwriter.Log) error { return log.Append(ended, 3, entries...) }); !errors.Is(err, context.Canceled) {
		t.Errorf("with a context that has ended: %v", err)
	}
	s.Expect(entries...)
}

func testReopen(t *testing.T, s *Site) {
	entries := Numbered("entry", 3)
	st.Check(t, s.Use(func(log logwriter.Log) error {
		if err := s.Append(0); !errors.Is(err, durable.ErrLocked) {
			t.Errorf("a second Log on the folder: %v", err)
		}
		return errors.Join(log.Append(t.Context(), 0, entries[0]), log.Append(t.Context(), 1, entries[1]))
	}))
	s.Expect(entries[:2]...)

	const cosignature = "— witness.example AAAAAAAA\n"
	st.Check(t, logwriter.Store{Dir: s.Dir}.PutCheckpoint(append(s.Signed().Data, cosignature...)))
	if s.Expect(entries[:2]...); !bytes.HasSuffix(s.Signed().Data, []byte(cosignature)) {
		t.Error("the cosignature is lost")
	}
	if st.Check(t, s.Append(2, entries[2])); bytes.Contains(s.Signed().Data, []byte(cosignature)) {
		t.Error("the cosignature has outlived its checkpoint")
	}
}

func testKeys(t *testing.T, s *Site) {
	old, next, entries := s.Signers[0], NewKey(t), Numbered("entry", 2)
	model := NewSite(t, "", old)
	s.Signers = []note.Signer{next}
	st.WantError(t, s.Append(0, entries[0]), "not the log's key")
	for size, signers := range [][]note.Signer{{old, next}, {next}} {
		s.Signers, model.Signers = signers, signers
		st.Check(t, errors.Join(s.Append(int64(size)), model.Append(int64(size))))
		s.ExpectFiles(model)
		st.Check(t, errors.Join(s.Append(int64(size), entries[size]), model.Append(int64(size), entries[size])))
		if s.ExpectFiles(model); bytes.Count(s.Signed().Data, []byte("—")) != len(signers) {
			t.Errorf("want %d signatures:\n%s", len(signers), s.Signed().Data)
		}
	}
	s.Signers = []note.Signer{old}
	st.WantError(t, s.Append(2), "not the log's key")
}
