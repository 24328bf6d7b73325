package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/logread/database"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// Options configure an update. The database remembers the first four, so each
// may be left out after it has been given once.
type Options struct {
	Policy  []byte // the text of a policy file
	Source  string // a URL or a public folder; by default the URL on the policy's log line
	Channel string // "all" by default; a good from "priority" speaks only of its reasons
	Format  string // "clubcard", "cascade" or "vacuum"; by default the first of these in the release

	Full bool // hold the full filter alone, even if deltas are fewer bytes to fetch

	HTTPClient *http.Client     // by default one with time limits
	Now        func() time.Time // time.Now by default
}

// Update brings the database in the folder dir up to the source's latest
// release, creating it if need be, and returns its new state.
func Update(ctx context.Context, dir string, opts Options) (*DB, error) {
	for {
		held, loaded, err := load(dir)
		if err != nil {
			return nil, err
		}
		u, err := newUpdater(held, opts)
		if err != nil {
			return nil, err
		}
		db, err := u.run(ctx)
		if err != nil {
			return nil, err
		}
		if err := db.save(ctx, dir, loaded); err == nil {
			return db, nil
		} else if !errors.Is(err, errOvertaken) {
			return nil, err
		}
	}
}

// An updater makes the state that follows held.
type updater struct {
	settings
	held   *DB // nil for a new database
	full   bool
	from   *public.Source
	now    time.Time
	keys   verify.Keys
	tables *blob.Staged // every version of a table that is at hand

	latest *history.Logged
	rules  rules.Set          // of latest
	steps  []*formats.Release // the sealed releases after held's, if held's is within reach
}

func newUpdater(held *DB, opts Options) (u *updater, err error) {
	u = &updater{held: held, full: opts.Full, now: time.Now(), tables: new(blob.Staged)}
	if opts.Now != nil {
		u.now = opts.Now()
	}
	if held != nil {
		u.settings, u.keys, u.tables.Under = held.settings, verify.LoadKeys(held.proven), held.tables
	}
	if opts.Policy != nil {
		if u.policy, err = formats.ParsePolicy(opts.Policy); err != nil {
			return nil, fmt.Errorf("policy: %w", err)
		}
		u.policyText = opts.Policy
	}
	if u.policy == nil {
		return nil, errors.New("the first update of a database needs a policy: get that file from the log's publisher")
	}
	u.source = cmp.Or(opts.Source, u.source)
	for _, l := range u.policy.Logs {
		u.source = cmp.Or(u.source, l.URL)
	}
	if u.source == "" {
		return nil, errors.New("the first update of a database needs a source: a URL or a public folder")
	}
	if u.from, err = public.Open(u.source, opts.HTTPClient); err != nil {
		return nil, err
	}
	u.source = u.from.String()
	u.channel = cmp.Or(opts.Channel, u.channel, formats.ChannelAll)
	if u.wanted = cmp.Or(opts.Format, u.wanted); u.wanted != "" {
		_, err = registry.Format(u.wanted)
	}
	return u, err
}

// verifyLatest fetches the latest bundle, and returns its signers if the policy
// and the database's history accept it.
func (u *updater) verifyLatest(ctx context.Context) (signers []formats.PublicKey, err error) {
	if u.latest, err = history.Latest(ctx, u.from, u.policy); err != nil {
		return nil, err
	}
	r := u.latest.Release
	if u.rules, err = rules.Admit(u.policy, r); err != nil {
		return nil, fmt.Errorf("%s: %w", u.from.Where(public.LatestBundlePath), err)
	}
	if err := u.checkAge(r); err != nil {
		return nil, err
	}
	if err := u.chooseFormat(r); err != nil {
		return nil, err
	}
	if u.steps, err = u.walk(ctx); err != nil {
		return nil, err
	}
	if err := u.checkRules(ctx); err != nil {
		return nil, err
	}
	return u.checkSeal(ctx, u.latest, u.steps)
}

func (u *updater) run(ctx context.Context) (*DB, error) {
	signers, err := u.verifyLatest(ctx)
	if err != nil {
		return nil, err
	}
	r := u.latest.Release
	stack, err := u.fetchStack(ctx, signers)
	if err != nil {
		return nil, err
	}

	db := &DB{settings: u.settings, bundle: u.latest.Bundle, checkpoint: u.latest.In, tables: new(blob.Staged)}
	for _, t := range database.Tables(r, u.channel) {
		data, err := u.fetchTable(ctx, t.Of, r, u.steps)
		if err != nil {
			return nil, err
		}
		db.tables.Put(data)
	}
	roster, err := blob.Parse(ctx, db.tables, r.Roster.Full, formats.ParseRoster)
	if err != nil {
		return nil, err
	}
	db.proven = u.keys.Save(roster)
	if db.view, err = view.Load(ctx, db.tables, u.policy, r, u.channel); err != nil {
		return nil, err
	}
	db.view.Stack, db.downloaded = stack, u.from.BytesRead()
	return db, nil
}

func (u *updater) checkAge(r *formats.Release) error {
	switch age, date := u.now.Sub(r.Time), r.Time.Format(time.RFC3339); {
	case age > u.policy.MaxAge:
		return fmt.Errorf("release %d of %s is too old: it is dated %s, and the policy allows %s", r.Number, u.from, date, u.policy.MaxAge)
	case age < -rules.ClockSkew:
		return fmt.Errorf("release %d of %s is dated %s, in the future: check the clock", r.Number, u.from, date)
	}
	return nil
}

func (u *updater) chooseFormat(r *formats.Release) (err error) {
	names := registry.Preferred()
	if u.wanted != "" {
		names = []string{u.wanted}
	}
	for _, name := range names {
		if f, _ := r.Filter(u.channel, name); !f.Full.IsZero() {
			u.format, err = registry.Format(name)
			return err
		}
	}
	return fmt.Errorf("release %d of %s has no %s in the channel %q: choose another format or channel", r.Number, u.from, cmp.Or(u.wanted, "filter"), u.channel)
}

// checkSeal returns the signers of b if they meet the policy. steps lead to its release.
func (u *updater) checkSeal(ctx context.Context, b *history.Logged, steps []*formats.Release) ([]formats.PublicKey, error) {
	data, err := u.fetchTable(ctx, rosterOf, b.Release, steps)
	if err != nil {
		return nil, err
	}
	roster, err := formats.ParseRoster(data)
	if err != nil {
		return nil, fmt.Errorf("refusing release %d of %s: %w", b.Release.Number, u.from, err)
	}
	return u.keys.Admit(u.policy, b.Bundle, roster, u.from)
}
