// Package inbox hands cosignatures from a server to a publisher, which may be
// another process.
package inbox

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// An Inbox is a folder of cosignatures. One release is open at a time.
//
//	open          the open release and its roster
//	DIGEST/KEY    a valid cosignature, under the digests of release and key
type Inbox struct {
	Dir string

	mu   sync.Mutex // also keeps strangers to one core's worth of pairings
	keys verify.Keys
}

// ErrClosed is the error for a cosignature that comes too late.
var ErrClosed = errors.New("the release is not open for cosignatures")

// ErrRepeat is the error for a cosignature that the inbox has already.
var ErrRepeat = errors.New("the cosignature was taken before")

// ErrFalse is the error for a cosignature that does not verify.
var ErrFalse = errors.New("false cosignature")

// Open starts taking cosignatures for r, in place of any other release. If r is
// open already, its cosignatures stay.
func (in *Inbox) Open(r *formats.Release, roster formats.Roster) error {
	w := envelope.NewWriter("inbox")
	w.Add("release", r.Marshal())
	w.Add("roster", roster.Marshal())
	path, data := filepath.Join(in.Dir, "open"), w.Finish()
	if held, _ := os.ReadFile(path); bytes.Equal(held, data) {
		return nil
	}
	if err := in.Close(); err != nil {
		return err
	}
	return durable.Write(path, data, 0o644)
}

// Close stops taking cosignatures, and forgets those it has.
func (in *Inbox) Close() error {
	if err := os.Remove(filepath.Join(in.Dir, "open")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// A late cosignature may keep its folder alive until the next Close.
	old, _ := os.ReadDir(in.Dir)
	for _, e := range old {
		_ = os.RemoveAll(filepath.Join(in.Dir, e.Name()))
	}
	return nil
}

func (in *Inbox) path(release formats.Ref, key formats.PublicKey) string {
	return filepath.Join(in.Dir, release.Digest.String(), formats.Sum(key[:]).String())
}

// Get returns the cosignature of r by key, if there is a valid one.
func (in *Inbox) Get(r *formats.Release, key formats.CosignerKey) (formats.Signature, bool) {
	data, err := os.ReadFile(in.path(r.Ref(), key.Key))
	if err != nil {
		return formats.Signature{}, false
	}
	c, err := formats.ParseCosignature(data)
	if err != nil || in.check(r, formats.Roster{key}, c) != nil {
		return formats.Signature{}, false
	}
	return c.Signature, true
}

// Add keeps c if it is a valid cosignature of the open release. A key has only
// one valid signature, so nobody can displace it.
func (in *Inbox) Add(c *formats.Cosignature) error {
	data, err := os.ReadFile(filepath.Join(in.Dir, "open"))
	if errors.Is(err, fs.ErrNotExist) {
		return ErrClosed
	} else if err != nil {
		return err
	}
	open := envelope.NewReader("inbox", data)
	release, err1 := formats.ParseRelease(open.Next("release"))
	roster, err2 := formats.ParseRoster(open.Next("roster"))
	if err := errors.Join(open.Close(), err1, err2); err != nil {
		return err
	}
	if c.Release != release.Ref() {
		return ErrClosed
	}
	// Neither a stranger nor a repeat costs a pairing.
	if roster.Index(c.Key) < 0 {
		return verify.ErrNotInRoster
	}
	path := in.path(c.Release, c.Key)
	if held, _ := os.ReadFile(path); bytes.Equal(held, c.Marshal()) {
		return ErrRepeat
	}
	if err := in.check(release, roster, c); err != nil {
		return fmt.Errorf("%w: %w", ErrFalse, err)
	}
	return durable.Write(path, c.Marshal(), 0o644)
}

func (in *Inbox) check(r *formats.Release, roster formats.Roster, c *formats.Cosignature) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	_, err := in.keys.Cosignature(r, roster, c)
	return err
}
