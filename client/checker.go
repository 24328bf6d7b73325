package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

// CheckerOptions configure a [Checker].
type CheckerOptions struct {
	// Options are those of each update. Its HTTPClient should not be one that the
	// Checker guards, or a stale database could never be mended.
	Options

	// AllowUnknown lists the reasons for which an unknown certificate is accepted.
	// By default none is.
	AllowUnknown []Reason

	// Interval is the mean time between updates, 10 minutes by default. Each wait
	// is from half to one and a half times that, so that a fleet does not march.
	Interval time.Duration

	Logger *slog.Logger // told of updates that fail; slog.Default by default
}

// A Checker keeps a database up to date, and checks TLS peers against it. It is
// safe for concurrent use, and no check waits for an update.
type Checker struct {
	dir  string
	opts CheckerOptions
	db   atomic.Pointer[DB]

	stop context.CancelFunc
	done chan struct{}
}

// NewChecker updates the database in the folder dir, and goes on updating it in
// the background until Close. The context bounds only the first update.
//
// If that update fails, NewChecker starts from what the folder holds, provided
// it was verified under the same policy, and for the same channel.
func NewChecker(ctx context.Context, dir string, opts CheckerOptions) (*Checker, error) {
	if opts.Interval < 0 {
		return nil, errors.New("the interval between updates is negative")
	}
	opts.Interval, opts.Logger = cmp.Or(opts.Interval, 10*time.Minute), cmp.Or(opts.Logger, slog.Default())
	if opts.AllowUnknown = slices.Clone(opts.AllowUnknown); opts.Now == nil {
		opts.Now = time.Now
	}
	// Another process must not narrow, through the database, what this one checks.
	opts.Channel = cmp.Or(opts.Channel, formats.ChannelAll)

	c := &Checker{dir: dir, opts: opts, done: make(chan struct{})}
	if err := c.update(ctx); c.DB() == nil {
		return nil, err
	} else if err != nil {
		c.warn(err)
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	go c.follow(ctx)
	return c, nil
}

// Close ends the updates. The Checker goes on answering from its last state.
func (c *Checker) Close() {
	c.stop()
	<-c.done
}

// DB returns the present state of the database.
func (c *Checker) DB() *DB { return c.db.Load() }

func (c *Checker) follow(ctx context.Context) {
	defer close(c.done)
	for durable.Sleep(ctx, c.opts.Interval/2+rand.N(c.opts.Interval)) == nil {
		if err := c.update(ctx); err != nil && ctx.Err() == nil {
			c.warn(err)
		}
	}
}

func (c *Checker) warn(err error) {
	c.opts.Logger.Warn("could not update the revocation filters", "release", c.DB().bundle.Release.Number, "error", err)
}

// update takes the source's release or, failing that, one that another process
// has stored. It never goes back, even if the folder was emptied.
func (c *Checker) update(ctx context.Context) error {
	db, err := Update(ctx, c.dir, c.opts.Options)
	if err != nil {
		db, _ = Open(c.dir)
		if db == nil || db.channel != c.opts.Channel || c.opts.Policy != nil && !bytes.Equal(db.policyText, c.opts.Policy) {
			return err
		}
	}
	if held := c.DB(); held != nil && db.bundle.Release.Number < held.bundle.Release.Number {
		return cmp.Or(err, ErrRollback)
	}
	c.db.Store(db)
	return err
}
