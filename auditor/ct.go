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
	"github.com/limelite-pki/limelite/internal/rules/derive"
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
	unread  error // the first shard that a search could not read
}

func (c *ctCheck) run(ctx context.Context) error {
	if n := c.opts.CTSample; n >= 0 && uint64(n) < c.reading.End-c.reading.Start {
		return c.readSample(ctx, uint64(n))
	}
	return c.readAll(ctx)
}

func (c *ctCheck) readAll(ctx context.Context) error {
	r, earliest, latest := c.reading, uint64(math.MaxUint64), uint64(0)
	err := ct.Reread(ctx, c.client, r, r.Start, r.End, func(_ uint64, e ct.Entry) error {
		earliest, latest = min(earliest, e.Millis), max(latest, e.Millis)
		c.owe(ctx, e)
		return nil
	})
	if c.search(ctx); err != nil {
		return err
	}
	if r.Earliest != earliest || r.Latest != latest {
		c.own.find(FalseCoverage, c.r.Number, fmt.Sprintf("its reading of the CT log %s claims the timestamps %d to %d, and those entries have %d to %d",
			ct.LogOf(r), r.Earliest, r.Latest, earliest, latest))
	}
	c.own.note(CTRead, c.r.Number, fmt.Sprintf("all %d entries of the CT log %s were read again", r.End-r.Start, ct.LogOf(r)))
	return c.unread
}

func (c *ctCheck) readSample(ctx context.Context, n uint64) (err error) {
	r, total := c.reading, c.reading.End-c.reading.Start
	for left := n; left > 0 && err == nil; left-- {
		// The generator is seeded by the system, so the publisher cannot foresee the sample.
		i := r.Start + rand.Uint64N(total)
		err = ct.Reread(ctx, c.client, r, i, i+1, func(_ uint64, e ct.Entry) error {
			c.owe(ctx, e)
			return nil
		})
	}
	if c.search(ctx); err != nil || c.unread != nil || c.missing > 0 {
		return cmp.Or(err, c.unread)
	}
	c.checkEdges(ctx, n)
	c.own.note(CTRead, c.r.Number, fmt.Sprintf("a sample of %d of the %d entries of the CT log %s was read again: with 99%% confidence, under %g%% are missing",
		n, total, ct.LogOf(r), math.Ceil(1000*(1-math.Pow(0.01, 1/float64(n))))/10))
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

// A debt is an entry whose certificate the universe must hold, in a shard whose
// span has its timestamp, and until its expiry. Deltas go by the timestamp: under a
// false one, an early revocation might not be repeated. Under an earlier expiry the
// certificate would leave the filters while it is still covered.
type debt struct{ second, expiry int64 }

type debts map[formats.Serial][]debt

// owe notes an entry if the release covers its certificate.
func (c *ctCheck) owe(ctx context.Context, e ct.Entry) {
	is := c.now.Find(e.Issuer)
	if e.Serial == "" || is == nil || !is.Manifest.CT || e.Expiry < c.r.Time.Unix() || e.Millis <= is.Manifest.CTAfter || !c.covers(e) {
		return
	}
	if c.owed[e.Issuer] == nil {
		c.owed[e.Issuer] = debts{}
	}
	const never = 253402300799 // the last second that a manifest can hold
	c.owed[e.Issuer][e.Serial] = append(c.owed[e.Issuer][e.Serial], debt{int64(e.Millis / 1000), min(e.Expiry, never)})
	if c.count++; c.count >= maxEntrySet {
		c.search(ctx)
	}
}

// settle removes the debts that the manifest's shards meet. It reads only those
// whose span has a timestamp that is owed.
func (owed debts) settle(ctx context.Context, shards *derive.Shards, m *formats.Manifest) error {
	var seconds []int64
	for _, ds := range owed {
		for _, d := range ds {
			seconds = append(seconds, d.second)
		}
	}
	slices.Sort(seconds)
	for _, ref := range m.Shards {
		first, last := ref.First.Unix(), ref.Last.Unix()
		if i, _ := slices.BinarySearch(seconds, first); len(owed) == 0 || ref.Dating != formats.DatedByCT || i == len(seconds) || seconds[i] > last {
			continue
		}
		err := shards.Read(ctx, m.Issuer, ref, func(shard *formats.Shard) error {
			for serial, expiry := range shard.All() {
				ds, ok := owed[formats.Serial(serial)]
				if !ok {
					continue
				}
				if ds = slices.DeleteFunc(ds, func(d debt) bool { return first <= d.second && d.second <= last && d.expiry <= expiry }); len(ds) > 0 {
					owed[formats.Serial(serial)] = ds
				} else {
					delete(owed, formats.Serial(serial))
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// search reports what is owed and not in the shards. One issuer's withheld shard
// must not shield a lie about another, so it goes on past that.
func (c *ctCheck) search(ctx context.Context) {
	shards := &derive.Shards{Blobs: c.sources}
	for _, issuer := range slices.SortedFunc(maps.Keys(c.owed), formats.Issuer.Compare) {
		is, owed := c.now.Find(issuer), c.owed[issuer]
		if err := owed.settle(ctx, shards, is.Manifest); err != nil {
			c.unread = cmp.Or(c.unread, err)
			continue
		}
		for _, serial := range slices.Sorted(maps.Keys(owed)) {
			if c.missing++; c.missing <= shown {
				text := fmt.Sprintf("%s is in the covered part of the CT log %s, and not in the universe under that timestamp and expiry", describe(is, serial), ct.LogOf(c.reading))
				c.own.Findings = appendNew(c.own.Findings, Finding{Code: MissingCertificate, Release: c.r.Number, Issuer: issuer, Serial: serial, Detail: text})
			}
		}
	}
	c.owed, c.count = map[formats.Issuer]debts{}, 0
}
