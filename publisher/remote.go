package publisher

import (
	"cmp"
	"context"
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

// downloadTime returns the context of the CRLs and the CT logs, which get all the
// time that OCSP does not need.
func (d *draft) downloadTime(ctx context.Context) (context.Context, context.CancelFunc) {
	if d.p.config.AsksOCSP() {
		return d.share(ctx, 2, 3)
	}
	return d.share(ctx, 3, 3)
}
