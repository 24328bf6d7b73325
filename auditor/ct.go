package auditor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/sources/ct"
)

// checkCT reads the covered ranges of the CT logs again, whole or by a sample.
func (o *outside) checkCT(ctx context.Context) (first error) {
	if o.opts.CTSample == 0 {
		return nil
	}
	readings, err := o.now.LoadReadings(ctx, o.sources)
	if err != nil {
		return err
	}
	for _, interval := range o.now.Logs {
		c := &ctCheck{outside: o, reading: readings[interval.Log], interval: interval, owed: map[formats.Issuer]debts{}}
		first = cmp.Or(first, c.run(ctx))
	}
	return first
}

// A ctCheck is the second reading of one log.
type ctCheck struct {
	*outside
	reading  *formats.Reading
	interval filter.Interval

	owed    map[formats.Issuer]debts // what the universe must hold, and has not been searched for
	count   int                      // of owed
	missing int
}

func (c *ctCheck) run(ctx context.Context) error {
	r, name := c.reading, ct.LogOf(c.reading).String()
	earliest, latest := uint64(math.MaxUint64), uint64(0)
	use := func(_ uint64, e ct.Entry) error {
		earliest, latest = min(earliest, e.Millis), max(latest, e.Millis)
		if c.owe(e); c.count >= maxEntrySet {
			return c.search(ctx)
		}
		return nil
	}
	total, n := r.End-r.Start, uint64(c.opts.CTSample)
	if c.opts.CTSample < 0 || n >= total {
		if err := cmp.Or(ct.Reread(ctx, c.client, r, r.Start, r.End, use), c.search(ctx)); err != nil {
			return err
		}
		if r.Earliest != earliest || r.Latest != latest {
			c.own.find(FalseCoverage, c.r.Number, fmt.Sprintf("its reading of the CT log %s claims the timestamps %d to %d, and those entries have %d to %d",
				name, r.Earliest, r.Latest, earliest, latest))
		}
		c.own.note(CTRead, c.r.Number, fmt.Sprintf("all %d entries of the CT log %s were read again", total, name))
		return nil
	}
	// The generator is seeded by the system, so the publisher cannot foresee the sample.
	for range n {
		i := r.Start + rand.Uint64N(total)
		if err := ct.Reread(ctx, c.client, r, i, i+1, use); err != nil {
			return cmp.Or(c.search(ctx), err)
		}
	}
	if err := c.search(ctx); err != nil || c.missing > 0 {
		return err
	}
	c.checkEdges(ctx, n)
	c.own.note(CTRead, c.r.Number, fmt.Sprintf("a sample of %d of the %d entries of the CT log %s was read again: with 99%% confidence, under %g%% are missing",
		n, total, name, math.Ceil(1000*(1-math.Pow(0.01, 1/float64(n))))/10))
	return nil
}

// checkEdges reads up to n entries on each side of the range, where coverage that
// claims too much first shows. A sample cannot tell that from a log that broke
// its merge delay.
func (c *ctCheck) checkEdges(ctx context.Context, n uint64) {
	r := c.reading
	for _, edge := range [][2]uint64{{r.Start - min(n, r.Start), r.Start}, {r.End, min(r.End+n, r.Head.Size)}} {
		// The publisher need not have been able to read these, so an error says nothing.
		_ = ct.Reread(ctx, c.client, r, edge[0], edge[1], func(_ uint64, e ct.Entry) error {
			if c.covers(e) {
				c.own.doubt(FalseCoverage, c.r.Number, fmt.Sprintf("it covers entries of the CT log %s that it did not read; reading all of that log would show whose fault this is", ct.LogOf(r)))
			}
			return nil
		})
	}
}

func (c *ctCheck) covers(e ct.Entry) bool {
	return c.interval.Low <= e.Millis && e.Millis <= c.interval.High
}

// owe notes an entry if the release covers its certificate.
func (c *ctCheck) owe(e ct.Entry) {
	is := c.now.Find(e.Issuer)
	if e.Serial == "" || is == nil || !is.Manifest.CT || e.Expiry < c.r.Time.Unix() || e.Millis <= is.Manifest.CTAfter || !c.covers(e) {
		return
	}
	if c.owed[e.Issuer] == nil {
		c.owed[e.Issuer] = debts{}
	}
	c.owed[e.Issuer][e.Serial] = debt{seconds: append(c.owed[e.Issuer][e.Serial].seconds, int64(e.Millis/1000))}
	c.count++
}

// A debt is a certificate that the universe must hold under each of its timestamps.
// Deltas go by those: under a false one, an early revocation might not be repeated.
type debt struct {
	seconds []int64
	held    bool // by some shard, whatever its span
}

type debts map[formats.Serial]debt

// settle removes what a shard holds unexpired, under a timestamp of its span.
func (owed debts) settle(ref formats.ShardRef, shard *formats.Shard, now int64) {
	within := func(second int64) bool {
		return ref.Dating == formats.DatedByCT && ref.First.Unix() <= second && second <= ref.Last.Unix()
	}
	for serial, expiry := range shard.All() {
		if d, ok := owed[formats.Serial(serial)]; ok && expiry >= now {
			if left := slices.DeleteFunc(d.seconds, within); len(left) > 0 {
				owed[formats.Serial(serial)] = debt{left, true}
			} else {
				delete(owed, formats.Serial(serial))
			}
		}
	}
}

// search reports what is owed and not in the shards.
func (c *ctCheck) search(ctx context.Context) error {
	shards := &derive.Shards{Blobs: c.sources}
	for _, issuer := range slices.SortedFunc(maps.Keys(c.owed), formats.Issuer.Compare) {
		is, owed := c.now.Find(issuer), c.owed[issuer]
		for _, ref := range is.Manifest.Shards {
			if len(owed) == 0 {
				break
			}
			if err := shards.Read(ctx, issuer, ref, func(shard *formats.Shard) error {
				owed.settle(ref, shard, c.r.Time.Unix())
				return nil
			}); err != nil {
				return err
			}
		}
		for _, serial := range slices.Sorted(maps.Keys(owed)) {
			if c.missing++; c.missing <= shown {
				fault := map[bool]string{false: "not in the universe", true: "in the universe only under another timestamp"}[owed[serial].held]
				text := fmt.Sprintf("%s is in the covered part of the CT log %s, and %s", describe(is, serial), ct.LogOf(c.reading), fault)
				c.own.Findings = appendNew(c.own.Findings, Finding{Code: MissingCertificate, Release: c.r.Number, Issuer: issuer, Serial: serial, Text: text})
			}
		}
	}
	c.owed, c.count = map[formats.Issuer]debts{}, 0
	return nil
}
