package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/keys/keyuse"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// Config configures a Cosigner. It needs Policy, Signer or Key, Check, StateDir and Source.
type Config struct {
	Policy   *formats.Policy
	Signer   bls.Signer
	Check    Check
	StateDir string // for one cosigner and one log

	// OldSigner, if set, signs beside Signer while a rotation keeps it in the roster.
	OldSigner bls.Signer

	// Key and OldKey are another way to give Signer and OldSigner, for keys in memory.
	Key, OldKey *bls.PrivateKey

	// KeyFiles are where the keys are kept. The cosigner leaves a note beside each
	// that it has signed for this log. Without that, only a seal in the log can
	// show that a state was lost.
	KeyFiles []string

	Source string // a URL or a public folder
	Submit string // the URL of the publisher's server; Source by default

	// Checkpoint, if set, takes the place of the source's checkpoint. It returns
	// nil if there is none yet.
	Checkpoint func() ([]byte, error)

	// Witness says that Checkpoint is a witness's own: it extends all that it has
	// returned before, even if StateDir is lost. No other witness is then asked.
	Witness bool

	HTTPClient *http.Client     // by default one with time limits
	Now        func() time.Time // time.Now by default
	Logger     *slog.Logger     // none by default
}

// A Cosigner signs the releases of one log. It is not safe for concurrent use.
type Cosigner struct {
	config Config
	source *public.Source
	posted formats.Ref

	roster    formats.Roster // the last one read
	rosterRef formats.Ref
}

// New returns a cosigner.
func New(c Config) (*Cosigner, error) {
	if c.Key != nil && c.Signer != nil || c.OldKey != nil && c.OldSigner != nil {
		return nil, errors.New("a cosigner takes each key once: as a Signer or as a Key")
	}
	if c.Key != nil {
		c.Signer = c.Key
	}
	if c.OldKey != nil {
		c.OldSigner = c.OldKey
	}
	if c.Policy == nil || c.Signer == nil || c.Check == nil || c.StateDir == "" {
		return nil, errors.New("a cosigner needs a policy, a key, a check and a state folder")
	}
	if err := keyuse.Check(c.KeyFiles); err != nil {
		return nil, err
	}
	c.HTTPClient, c.Logger = public.Client(c.HTTPClient), cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Now == nil {
		c.Now = time.Now
	}
	source, err := public.Open(c.Source, c.HTTPClient)
	if err != nil {
		return nil, err
	}
	if c.Submit = cmp.Or(c.Submit, c.Source); public.CheckURL(c.Submit) != nil {
		return nil, fmt.Errorf("cosignatures go to the URL of limelite serve, and %q is not one", c.Submit)
	}
	return &Cosigner{config: c, source: source}, nil
}

// An Outcome is what a poll did.
type Outcome string

// The outcomes.
const (
	Signed Outcome = "signed"
	Idle   Outcome = "idle" // no release waits for this key
)

// A Result is the outcome of a poll, and the log's latest release then.
type Result struct {
	Outcome Outcome `json:"outcome"`
	Release uint64  `json:"release"`
	Detail  string  `json:"detail,omitempty"` // why it was idle
}

// Poll reads the log once, and signs its latest release if that waits for a seal.
// Until the seal, each later poll posts the signature again, and is Idle.
func (c *Cosigner) Poll(ctx context.Context) (Result, error) {
	unlock, err := durable.Lock(ctx, filepath.Join(c.config.StateDir, "lock"))
	if err != nil {
		return Result{}, err
	}
	defer unlock()
	s, err := loadState(c.config.StateDir)
	if err != nil {
		return Result{}, err
	}
	idle := func(why string) (Result, error) {
		if s.Last == nil {
			return Result{Idle, 0, why}, nil
		}
		return Result{Idle, s.Last.Number, why}, nil
	}
	checkpoint, err := c.checkpoint(ctx)
	if errors.Is(err, verify.ErrNotWitnessed) {
		return idle(err.Error())
	} else if err != nil {
		return Result{}, err
	}
	if checkpoint == nil {
		return idle("the log has no checkpoint")
	}
	if err = c.follow(ctx, s, checkpoint); err == nil && s.lost {
		err = c.findFloor(ctx, s)
	}
	if err != nil {
		return Result{}, err
	}
	r := s.Last
	switch {
	case r == nil:
		return idle("the log has no release")
	case s.Sealed != nil && s.Sealed.Number == r.Number:
		return idle("the latest release is sealed already")
	case r.Ref() == c.posted:
		// The publisher that took it may have died, and a standby be waiting for it.
		if _, err := c.post(ctx, r); err != nil {
			c.config.Logger.Debug("could not post the signature again", "release", r.Number, "error", err)
		}
		return idle("the latest release has this signature already")
	case r.Number <= s.floor:
		return idle(fmt.Sprintf("the state was lost, so only releases above %d are signed", s.floor))
	}
	// A release that was recorded passed its check then.
	if s.signed == nil || s.signed.Ref() != r.Ref() {
		if err := c.approve(ctx, s); err != nil {
			return Result{}, err
		}
		s.signed = r
	}
	// A record that can be read is written again: its writer may have failed to flush it.
	if err := s.save(ctx); err != nil {
		return Result{}, err
	}
	// A key may be on a volume that cannot be written.
	if err := durable.Step(ctx, "key note", keyuse.Releases(c.config.KeyFiles, s.origin).Begin); err != nil {
		c.config.Logger.Warn("could not note that the key has signed", "error", err)
	}
	if taken, err := c.post(ctx, r); err != nil {
		return Result{}, err
	} else if !taken {
		return idle("the publisher no longer takes signatures for the latest release")
	}
	c.posted = r.Ref()
	return Result{Outcome: Signed, Release: r.Number}, nil
}

func (c *Cosigner) rosterOf(ctx context.Context, r *formats.Release) (formats.Roster, error) {
	if r.Roster.Full != c.rosterRef {
		roster, err := blob.Parse(ctx, c.source, r.Roster.Full, formats.ParseRoster)
		if err != nil {
			return nil, err
		}
		c.roster, c.rosterRef = roster, r.Roster.Full
	}
	return c.roster, nil
}

// keysIn returns the cosigner's keys that are in roster, the old one first.
func (c *Cosigner) keysIn(roster formats.Roster) []bls.Signer {
	return slices.DeleteFunc([]bls.Signer{c.config.OldSigner, c.config.Signer}, func(k bls.Signer) bool {
		return k == nil || roster.Index(k.Public().Bytes()) < 0
	})
}

// post reports whether the publisher took a signature, or they came too late.
func (c *Cosigner) post(ctx context.Context, r *formats.Release) (taken bool, _ error) {
	roster, err := c.rosterOf(ctx, r)
	if err != nil {
		return false, err
	}
	for _, key := range c.keysIn(roster) {
		signature := formats.Cosignature{Number: r.Number, Release: r.Ref(), Key: key.Public().Bytes()}
		if signature.Signature, err = key.SignContext(ctx, r.Message()); err != nil {
			return false, fmt.Errorf("signing release %d: %w", r.Number, err)
		}
		status, reply, err := public.Post(ctx, c.config.HTTPClient, c.config.Submit, public.CosignaturePath, signature.Marshal())
		if err != nil {
			return false, err
		}
		if status != http.StatusOK && status != http.StatusConflict {
			return false, fmt.Errorf("%s did not take the signature: HTTP status %d: %.200q", c.config.Submit, status, strings.TrimSpace(string(reply)))
		}
		taken = taken || status == http.StatusOK
	}
	return taken, nil
}

// Run polls at the given interval, and whenever wake (which may be nil)
// receives, until ctx ends. It logs what it signs and what fails, and after a
// failure waits up to eight times as long.
func (c *Cosigner) Run(ctx context.Context, interval time.Duration, wake <-chan struct{}) {
	var lastErr string
	for wait := interval; ; {
		result, err := c.Poll(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			if err.Error() != lastErr {
				c.config.Logger.Error("not signing", "source", c.config.Source, "error", err)
			}
			// A check may be costly, and will most likely fail again.
			lastErr, wait = err.Error(), min(2*wait, 8*interval)
		default:
			if result.Outcome == Signed {
				c.config.Logger.Info("signed", "source", c.config.Source, "release", result.Release)
			}
			lastErr, wait = "", interval
		}
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-time.After(wait):
		}
	}
}
