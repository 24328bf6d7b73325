// Package witness stops a log from showing different histories to different
// people.
//
// A [Witness] is an http.Handler for c2sp.org/tlog-witness: it cosigns a checkpoint
// only if that extends the last one it cosigned. It can do so for any log.
//
//	w, err := witness.Open(witness.Config{
//		Policy: policy, Signer: key.Checkpoints, ReleaseSigner: key.Releases, StateDir: dir,
//	})
//	...
//	defer w.Close()
//	go http.ListenAndServe(address, w)
//	w.Run(ctx, 5*time.Second)
//
// For a Limelite log, [Witness.Run] also signs each release in that checkpoint. It
// checks that the release is the only one of its number, extends the one before, and
// is dated within an hour of the clock, and that its tables, filters and deltas match
// their digests. It keeps the inputs, so that a publisher cannot stall an audit by
// withholding one. It rebuilds no filter: package auditor does.
//
// Package keyfile reads both signers from the file of limelite keygen --role witness.
// Either may instead be your own, for a key that is held elsewhere.
//
// The state folder is what holds the witness to its word. Never restore an older copy
// of it. Time limits, rate limits and TLS are the caller's to set.
package witness

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/keys/keyuse"
)

// Config configures a Witness.
type Config struct {
	// Policy names the logs. The witness signs the releases of each log whose
	// line has a URL, or that is in Sources. It asks the policy's witnesses what
	// they have seen only if it loses a checkpoint.
	Policy  *formats.Policy
	Sources map[string]string // the URL of a log's server, by origin

	Signer        note.Signer // of c2sp.org/tlog-cosignature: Ed25519 or ML-DSA-44
	ReleaseSigner bls.Signer  // nil to cosign only checkpoints

	// During a rotation, these sign too.
	OldSigner        note.Signer
	OldReleaseSigner bls.Signer

	// Key and OldKey are another way to give the release signers, for keys in memory.
	Key, OldKey *bls.PrivateKey

	// KeyFiles are where the keys are kept. The witness leaves a note beside each
	// for every log that it cosigns, and so knows a lost state from a new log.
	KeyFiles []string

	// StateDir gets a folder for each log, named by the SHA-256 of its origin:
	//
	//	checkpoint    the last one cosigned
	//	state         as package cosign keeps it
	//	blobs/        the inputs of the releases signed, laid out as in a public folder
	StateDir   string
	KeepShards bool // keep the universe too

	HTTPClient *http.Client     // by default one with time limits
	Now        func() time.Time // time.Now by default
	Logger     *slog.Logger     // none by default
}

// A Witness is an http.Handler for both prefixes of c2sp.org/tlog-witness. It is safe
// for concurrent requests.
type Witness struct {
	mux     *http.ServeMux
	config  Config
	signers []note.Signer
	policy  *formats.Policy // only the logs: a witness waits for no other witness
	logs    map[formats.Digest]*witnessed
	unlock  func()
}

// Open returns a witness, and keeps others out of its state until Close.
func Open(c Config) (_ *Witness, err error) {
	switch {
	case c.Policy == nil || len(c.Policy.Logs) == 0:
		return nil, errors.New("the policy names no log to witness")
	case c.Signer == nil || c.StateDir == "":
		return nil, errors.New("a witness needs a Signer and a StateDir")
	}
	if err := keyuse.Check(c.KeyFiles); err != nil {
		return nil, err
	}
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	w := &Witness{mux: http.NewServeMux(), config: c, logs: map[formats.Digest]*witnessed{}}
	if w.signers = []note.Signer{c.Signer}; c.OldSigner != nil {
		w.signers = append(w.signers, c.OldSigner)
	}
	w.policy = &formats.Policy{Logs: c.Policy.Logs, Quorum: "none", MaxAge: c.Policy.MaxAge}
	for _, l := range c.Policy.Logs {
		origin := l.Verifier.Name()
		id := formats.Sum([]byte(origin))
		if w.logs[id] == nil {
			w.logs[id] = &witnessed{
				origin: origin, dir: filepath.Join(c.StateDir, id.String()),
				use: keyuse.Checkpoints(c.KeyFiles, origin), grown: make(chan struct{}, 1),
			}
		}
		state, source := w.logs[id], cmp.Or(c.Sources[origin], l.URL)
		if _, _, err := state.latest(); err != nil {
			return nil, err
		}
		if source == "" || c.Key == nil && c.ReleaseSigner == nil {
			continue
		}
		state.cosigner, err = cosign.New(cosign.Config{
			Policy: w.policy, Signer: c.ReleaseSigner, OldSigner: c.OldReleaseSigner, Key: c.Key, OldKey: c.OldKey, KeyFiles: c.KeyFiles,
			Check: checkRelease(state.dir, c.KeepShards), StateDir: state.dir, Source: source,
			Witness: true,
			Checkpoint: func() ([]byte, error) {
				data, _, err := state.latest()
				return data, err
			},
			HTTPClient: c.HTTPClient, Now: c.Now, Logger: c.Logger,
		})
		if err != nil {
			return nil, err
		}
	}
	w.mux.HandleFunc("POST /add-checkpoint", w.addCheckpoint)
	w.mux.HandleFunc("GET /{log}/checkpoint", w.serveCheckpoint)
	if w.unlock, err = durable.TryLock(filepath.Join(c.StateDir, "lock")); err != nil {
		return nil, err
	}
	durable.Sweep(c.StateDir)
	return w, nil
}

// ServeHTTP answers POST /add-checkpoint, and GET /HASH/checkpoint for monitors.
func (w *Witness) ServeHTTP(rw http.ResponseWriter, r *http.Request) { w.mux.ServeHTTP(rw, r) }

// Close lets another witness open the state.
func (w *Witness) Close() { w.unlock() }

// Run signs releases until ctx ends. It looks whenever it has cosigned a
// checkpoint, and retries at the given interval.
func (w *Witness) Run(ctx context.Context, interval time.Duration) {
	var wg sync.WaitGroup
	for _, l := range w.logs {
		if l.cosigner != nil {
			wg.Go(func() { l.cosigner.Run(ctx, interval, l.grown) })
		}
	}
	wg.Wait()
}

// Poll signs the releases that wait for it now. It must not run beside Run.
func (w *Witness) Poll(ctx context.Context) error {
	var errs []error
	for _, l := range w.logs {
		if l.cosigner != nil {
			_, err := l.cosigner.Poll(ctx)
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}
