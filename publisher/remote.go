package publisher

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/ccadb"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// remote is what a draft has from other people's servers.
type remote struct {
	deadline time.Time // by the real clock

	disclosed  map[formats.Issuer]ccadb.Issuer
	listed     map[formats.Digest]bool // the certificates from CCADB
	partitions map[formats.Issuer][]formats.Digest
	downloads  []download

	logs     []ct.Log
	readings map[formats.Digest]*formats.Reading // as the previous release logged them
	followed map[formats.Digest]followed
}

func (p *Publisher) fetchClient() *fetch.Client {
	c := p.config.Fetch
	o := fetch.Options{Connections: c.Connections, Rate: float64(c.Rate), Timeout: c.Timeout.Duration, AllowPrivate: c.AllowPrivate}
	if c.Retries != nil {
		o.Retries = cmp.Or(*c.Retries, -1)
	}
	return fetch.New(o)
}

// progress returns a function that reports on the named task.
func (p *Publisher) progress(task string) func(done, total int64) {
	return func(done, total int64) {
		if p.opts.Progress != nil {
			p.opts.Progress(task, done, total)
		}
	}
}

// share returns a context that ends when the given share of the time up to the
// deadline has passed, so that a server which hangs cannot starve later steps.
func (d *draft) share(ctx context.Context, numerator, denominator time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, time.Until(d.remote.deadline)/denominator*numerator)
}

// fetchSources adds CCADB's certificates and the CRLs to the supply, and reads
// the CT logs into the spool meanwhile.
func (d *draft) fetchSources(ctx context.Context) (err error) {
	d.remote.deadline = time.Now().Add(d.p.config.Deadline.Duration)
	if d.remote.readings, err = d.previousInputs.LoadReadings(ctx, d.Blobs); err != nil || !d.p.config.Fetches() {
		return err
	}
	if err := d.loadLogList(ctx); err != nil {
		return err
	}
	if err := d.loadCCADB(ctx); err != nil {
		return err
	}
	share := time.Duration(3)
	if d.p.config.AsksOCSP() {
		share = 2
	}
	limited, cancel := d.share(ctx, share, 3)
	defer cancel()
	var following sync.WaitGroup
	if at := d.Release.Time; !d.preview {
		following.Go(func() { d.followLogs(limited, at) })
	}
	d.fetchCRLs(limited)
	following.Wait()
	return ctx.Err()
}
