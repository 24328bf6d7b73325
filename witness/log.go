package witness

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys/keyuse"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
)

// witnessed is one log.
type witnessed struct {
	origin   string
	dir      string
	use      keyuse.Use
	cosigner *cosign.Cosigner
	grown    chan struct{}

	mu       sync.Mutex // makes reading, checking and replacing the checkpoint one step
	cosigned bool       // by this process
}

func (l *witnessed) path() string { return filepath.Join(l.dir, "checkpoint") }

// latest returns the last checkpoint cosigned, or nil and the empty tree.
func (l *witnessed) latest() ([]byte, tlog.Tree, error) {
	data, err := os.ReadFile(l.path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, tlog.Tree{Hash: tlog.Hash(formats.Sum(nil))}, nil
	} else if err != nil {
		return nil, tlog.Tree{}, err
	}
	c, err := verify.ReadCheckpoint(data)
	if err != nil || c.Origin != l.origin {
		return nil, tlog.Tree{}, fmt.Errorf("%s is damaged: restore it, since a witness that forgets can be shown a fork", l.path())
	}
	return data, c.Tree, nil
}

// hasCosigned reports whether anything but the checkpoint's file shows that the
// witness has cosigned this log.
func (l *witnessed) hasCosigned() bool {
	_, err := os.Stat(filepath.Join(l.dir, "state"))
	return l.cosigned || err == nil || l.use.Begun()
}

var errLost = errors.New("the witness has lost its checkpoint of this log")

// base returns the tree that the log's next checkpoint must extend. If the
// witness has lost its own, that is the one on which the other witnesses agree:
// it extends every checkpoint that has met the quorum.
func (w *Witness) base(ctx context.Context, l *witnessed) (tlog.Tree, error) {
	data, tree, err := l.latest()
	if err != nil || data != nil || !l.hasCosigned() {
		return tree, err
	}
	seen, err := witnesses.Latest(ctx, w.config.HTTPClient, w.config.Policy, l.origin)
	for _, c := range seen {
		if tree = c.Tree; tree != seen[0].Tree {
			err = errors.New("the other witnesses have not all seen the same one yet")
		}
	}
	if err != nil {
		return tree, fmt.Errorf("%w, and %w: give the --state that it used before; or, once you know that the log's checkpoint extends all that it cosigned, copy that to %s", errLost, err, l.path())
	}
	w.config.Logger.Warn("the checkpoint was lost, so going on from that of the other witnesses", "log", l.origin, "size", tree.N)
	return tree, nil
}
