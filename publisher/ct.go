package publisher

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/universe"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/files"
	"github.com/limelite-pki/limelite/internal/sources/queue"
)

// ctSource gives the serials in the CT logs. They are too many for a Set, so Read
// puts them in the spool, and finish takes them from there to the shards.
type ctSource struct {
	d  *draft
	at time.Time // a copy of the release's time, which crlSource moves meanwhile
}

func (s ctSource) Read(ctx context.Context) (*files.Set, error) {
	if s.d.p.config.Fetches() && !s.d.preview {
		ctx, cancel := s.d.downloadTime(ctx)
		defer cancel()
		s.d.followLogs(ctx, s.at)
	}
	return files.NewSet(), nil
}

func (s ctSource) finish(ctx context.Context, _ *pki.Gathered) error { return s.d.addCT(ctx) }

func (p *Publisher) spool() ct.Spool { return ct.Spool{Dir: p.dir.Cache("ct")} }

// workers connects to the config's queue. Without one that answers it returns
// nil, and the logs are read here.
func (p *Publisher) workers(ctx context.Context) (_ *ct.Workers, disconnect func()) {
	c := p.config.Queue
	if c.URL == "" {
		return nil, func() {}
	}
	warn := func(err error) { p.opts.Logger.Warn("reading CT without workers", "error", err) }
	q, err := queue.Open(ctx, queue.Options{URL: c.URL, CA: c.CA, PasswordFile: c.PasswordFile})
	if err != nil {
		warn(err)
		return nil, func() {}
	}
	return &ct.Workers{Queue: q, Window: c.Ranges, Patience: c.Patience.Duration, Warn: warn}, q.Close
}

// withdrawn reports whether the operator or the list has disowned a log. A list
// drops a log that it rejects, perhaps for losing entries, so absence counts too.
func (d *draft) withdrawn(id formats.Digest) bool {
	listed := slices.ContainsFunc(d.remote.logs, func(l ct.Log) bool { return l.ID() == id && l.State.Accepted() })
	return !listed || slices.Contains(d.p.config.CT.Withdraw, config.LogID(id))
}

// followed is how the reading of one log went.
type followed struct {
	ct.Backlog
	err error
}

// followLogs reads every log into the spool, until it is caught up or ctx ends.
func (d *draft) followLogs(ctx context.Context, at time.Time) {
	workers, disconnect := d.p.workers(ctx)
	defer disconnect()
	spool := d.p.spool()
	spool.Workers = workers

	var mu sync.Mutex
	var wg sync.WaitGroup
	results := map[formats.Digest]followed{}
	for _, l := range d.remote.logs {
		if l.Followed(at) && !d.withdrawn(l.ID()) {
			wg.Go(func() {
				backlog, err := spool.Follow(ctx, d.client, l, d.remote.readings[l.ID()], d.p.progress(l.String()))
				mu.Lock()
				defer mu.Unlock()
				results[l.ID()] = followed{backlog, err}
			})
		}
	}
	wg.Wait()
	d.remote.followed = results
}

// readAhead reads the CT logs into the spool, so that the next release has
// little left to read.
func (p *Publisher) readAhead(ctx context.Context) error {
	if p.config.CT.LogList == "" {
		return nil
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return err
	}
	d, err := p.newDraft(ctx, h, Request{Force: true})
	if err != nil {
		return err
	}
	defer d.client.Close()
	if d.remote.readings, err = d.previousInputs.LoadReadings(ctx, d.Blobs); err != nil {
		return err
	}
	// The list is fetched once for each release.
	if list, err := d.lastGood(ctx, p.config.CT.LogList); err != nil || list == nil {
		return err
	} else if _, err := d.useLogList(list); err != nil {
		return err
	}
	d.followLogs(ctx, d.Release.Time)
	return nil
}

// addCT moves the spool's entries into the manifests' shards, and logs how far
// each log was read. A withdrawn log keeps its place, so that a list which lacks
// it for a while does not have it read again from the start.
func (d *draft) addCT(ctx context.Context) error {
	wanted := map[formats.Issuer]*formats.Manifest{}
	for issuer, m := range d.manifests {
		if !d.supply.issuers[issuer].NoCT && m.Coverage != formats.CoverageCRL {
			wanted[issuer] = m
		}
	}
	// A first reading of a large log would not fit in memory.
	put := func(shard []byte) (formats.Ref, error) { return formats.RefOf(shard), d.p.store.PutBlob(shard) }
	store := universe.New(d.Blobs, put, d.Release.Time, wanted)
	readings := maps.Clone(d.remote.readings)
	for _, l := range d.remote.logs {
		id := l.ID()
		if l.State == ct.Rejected || !l.Expires.IsZero() && l.Expires.Before(d.Release.Time) {
			delete(readings, id)
		}
		if !l.Followed(d.Release.Time) || d.preview {
			continue
		}
		batch, err := d.p.spool().Pending(l, readings[id])
		if err != nil {
			return err
		}
		for e, err := range batch.Entries() {
			if err == nil {
				err = store.Add(ctx, e)
			}
			if err != nil {
				return err
			}
		}
		if batch.Reading != nil {
			readings[id] = batch.Reading
		}
	}
	if len(readings) > 0 && !d.preview {
		if err := store.Close(ctx); err != nil {
			return err
		}
	}
	for issuer, millis := range store.Skipped() {
		d.index.Skipped[issuer] = max(d.index.Skipped[issuer], millis)
	}
	for id, r := range readings {
		logged := *r
		logged.Withdrawn = d.withdrawn(id)
		readings[id], d.index.Readings[id] = &logged, d.Blobs.Put(logged.Marshal())
	}
	for issuer, m := range wanted {
		if m.CT = len(readings) > 0; m.CT {
			m.CTAfter = d.index.Skipped[issuer]
		}
	}
	d.readings = readings
	for issuer, m := range d.manifests {
		if m.Coverage == formats.CoverageCRL && d.old(issuer).Coverage != formats.CoverageCRL {
			d.skipCT(issuer)
		}
	}
	d.reportLogs()
	return nil
}

// skipCT notes that an issuer's CT entries are gone, so that they are not
// claimed if it comes back.
func (d *draft) skipCT(issuer formats.Issuer) {
	for _, r := range d.readings {
		d.index.Skipped[issuer] = max(d.index.Skipped[issuer], r.Latest)
	}
}

func (d *draft) reportLogs() {
	logs := map[formats.Digest]ct.Log{}
	for id, r := range d.readings {
		logs[id] = ct.LogOf(r)
	}
	for _, l := range d.remote.logs {
		if l.Followed(d.Release.Time) {
			logs[l.ID()] = l
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(logs), formats.Digest.Compare) {
		report := LogReport{ID: config.LogID(id), Name: logs[id].String(), Withdrawn: d.withdrawn(id)}
		f, tried := d.remote.followed[id]
		if !tried {
			f.Backlog = ct.BacklogOf(d.readings[id])
		}
		if report.Backlog = f.Left; f.err != nil && !errors.Is(f.err, context.DeadlineExceeded) {
			report.Error = text.Printable(strings.TrimPrefix(f.err.Error(), "CT log "+report.Name+": "))
		}
		if r := d.readings[id]; r != nil {
			report.Read, report.Withdrawn = r.End-r.Start, r.Withdrawn || r.Forked
			if interval, ok, _ := ctclaim.Coverage(r, d.Release.Time); ok {
				report.Covered = time.UnixMilli(int64(interval.High)).UTC()
			}
		} else if report.Backlog == 0 {
			report.Backlog = -1
		}
		d.report.Logs = append(d.report.Logs, report)
	}
}

// pruneSpool frees what a logged release has taken. A failure costs only disk.
func (p *Publisher) pruneSpool(readings map[formats.Digest]*formats.Reading) {
	for _, r := range readings {
		if err := p.spool().Prune(r); err != nil {
			p.opts.Logger.Warn("could not prune the CT cache", "error", err)
		}
	}
}
