package publisher

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// never is the expiry of an entry whose list gives none: the end of the year 9999.
const never = 253402300799

// An arrival is a supplied certificate, or a row of a list.
type arrival struct {
	formats.ShardEntry
	notBefore time.Time // zero if it is not known
	slack     int64     // how much earlier than Expiry it may really expire
	supplied  bool      // in this run, so it may date a declaration
	seen      time.Time // when it first entered the universe; zero if it is new
}

// A batch is arrivals under one issuer name, which is zero if it is not known.
type batch struct {
	name     formats.Digest
	arrivals map[formats.Serial]arrival
}

func (b batch) add(a arrival) {
	if old, ok := b.arrivals[a.Serial]; !ok || a.Expiry > old.Expiry {
		b.arrivals[a.Serial] = a
	}
}

// growUniverse gives m the unexpired shards of old, and new shards for the
// certificates and list rows that those lack. It calls met with the serial of each
// of them, expired or not. It returns the time up to which the supplied data could
// be declared complete.
func (d *draft) growUniverse(ctx context.Context, m, old *formats.Manifest, dossier pki.Dossier, lists []files.List, met func(formats.Serial)) (dated time.Time, err error) {
	at := d.Release.Time
	m.Shards = slices.DeleteFunc(slices.Clone(old.Shards), func(s formats.ShardRef) bool {
		if d.Rules.Classic || s.Dating == formats.DatedByCT {
			return s.Expires.Before(at)
		}
		// A CA drops a serial some time after it expires, and only a shard says that it need not be carried.
		return s.Expires.Add(pki.Grace).Before(at)
	})
	oneName := hasOneName(dossier)
	// absorb adds a batch from a file that was last written at modified.
	absorb := func(b batch, modified time.Time) error {
		if err := d.markSeen(ctx, m, b, oneName); err != nil {
			return err
		}
		if t := b.date(at, modified); t.After(dated) {
			dated = t
		}
		return d.addShards(m, b, old.Declared)
	}

	batches := map[formats.Digest]batch{}
	for _, c := range d.issued[m.Issuer] {
		met(c.Serial)
		if name := c.Issuer.Digest(); !c.NotAfter.Before(at) {
			if batches[name].arrivals == nil {
				batches[name] = batch{name, map[formats.Serial]arrival{}}
			}
			batches[name].add(arrival{
				ShardEntry: formats.ShardEntry{Serial: c.Serial, Expiry: min(c.NotAfter.Unix(), never)}, notBefore: clamp(c.NotBefore),
				supplied: d.supply.has(formats.Sum(c.Raw)),
			})
		}
	}
	for _, name := range slices.SortedFunc(maps.Keys(batches), formats.Digest.Compare) {
		if err := absorb(batches[name], time.Time{}); err != nil {
			return dated, err
		}
	}

	const chunk = 1 << 21
	for _, l := range lists {
		b := batch{arrivals: map[formats.Serial]arrival{}}
		for e, err := range l.Entries {
			if err != nil {
				return dated, err
			}
			met(e.Serial)
			if a := arrivalOf(e); a.Expiry >= at.Unix() {
				b.add(a)
			}
			if len(b.arrivals) == chunk {
				if err := absorb(b, l.Modified); err != nil {
					return dated, err
				}
				clear(b.arrivals)
			}
		}
		if err := absorb(b, l.Modified); err != nil {
			return dated, err
		}
	}
	return dated, nil
}

func hasOneName(dossier pki.Dossier) bool {
	return !slices.ContainsFunc(dossier.Certificates, func(c *pki.Certificate) bool {
		return c.Subject.Digest() != dossier.Certificates[0].Subject.Digest()
	})
}

func arrivalOf(e files.Entry) arrival {
	a := arrival{ShardEntry: formats.ShardEntry{Serial: e.Serial, Expiry: min(e.NotAfter.Unix(), never)}, supplied: true}
	if !e.NotBefore.IsZero() {
		a.notBefore = clamp(e.NotBefore)
	}
	if e.NotAfter.IsZero() {
		a.Expiry, a.slack = never, never
	} else if e.Approximate {
		a.slack = int64(files.MaxRounding.Seconds())
	}
	return a
}

// clamp returns the nearest time that a manifest can hold.
func clamp(t time.Time) time.Time { return time.Unix(min(max(t.Unix(), 1), never), 0).UTC() }

// markSeen finds the arrivals that m's shards hold already.
func (d *draft) markSeen(ctx context.Context, m *formats.Manifest, b batch, oneName bool) error {
	nameless := b.name == formats.Digest{}
	for _, ref := range m.Shards {
		// A shard from CT puts nothing on the list.
		ofRows := ref.Name == formats.Digest{}
		if len(b.arrivals) == 0 || ref.Dating == formats.DatedByCT || ref.Name != b.name && (!nameless && !ofRows || !oneName) {
			continue
		}
		err := d.shards.Read(ctx, m.Issuer, ref, func(shard *formats.Shard) error {
			for serial, expiry := range shard.All() {
				a, ok := b.arrivals[formats.Serial(serial)]
				// A row leaves the list by its shard's date, which may be too soon for its certificate.
				postdated := ofRows && !nameless && a.notBefore.After(ref.Last)
				if ok && a.seen.IsZero() && !postdated && expiry >= max(a.Expiry-a.slack, d.Release.Time.Unix()) {
					a.seen = ref.Seen
					b.arrivals[a.Serial] = a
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

// date returns the latest time at which the batch is known to have been
// current. Nothing counts as later than when it was first seen, so an old export
// has the same date however often it is published, even if it holds a
// certificate that was issued ahead of its validity.
func (b batch) date(at, modified time.Time) (latest time.Time) {
	for _, a := range b.arrivals {
		seen := cmp.Or(a.seen, at)
		t := a.notBefore
		if t.IsZero() {
			if t = seen; !modified.IsZero() && modified.Before(seen) {
				t = clamp(modified)
			}
		}
		if a.supplied && !t.After(seen) && t.After(latest) {
			latest = t
		}
	}
	return latest
}

// addShards adds shards for the new arrivals. A shard goes on the list or off
// it as a whole, so certificates of different ages are kept apart.
func (d *draft) addShards(m *formats.Manifest, b batch, declared time.Time) error {
	const undated, late, old, recent, future = 0, 1, 2, 3, 4
	at := d.Release.Time
	newest := b.date(at, time.Time{})
	var ages [future + 1][]arrival
	for _, a := range b.arrivals {
		age := recent
		switch {
		case !a.seen.IsZero():
			continue
		case a.notBefore.IsZero():
			age, a.notBefore = undated, at
		case d.Rules.Declares(declared, a.notBefore):
			age = late
		case d.Rules.Declares(newest, a.notBefore):
			age = old
		case a.notBefore.After(at):
			age = future
		}
		ages[age] = append(ages[age], a)
	}
	for age, arrivals := range ages {
		slices.SortFunc(arrivals, func(a, b arrival) int {
			return cmp.Or(cmp.Compare(a.Expiry, b.Expiry), cmp.Compare(a.Serial, b.Serial))
		})
		for len(arrivals) > 0 {
			ref := formats.ShardRef{Dating: formats.DatedByNotBefore, Seen: at, Name: b.name, First: arrivals[0].notBefore}
			if age == undated {
				ref.Dating = formats.DatedBySight
			}
			var entries []formats.ShardEntry
			for _, a := range arrivals[:shardLength(at, arrivals)] {
				entries = append(entries, a.ShardEntry)
				ref.First, ref.Last = earlier(ref.First, a.notBefore), later(ref.Last, a.notBefore)
			}
			data, err := formats.MarshalShard(m.Issuer, entries)
			if err != nil {
				return err
			}
			ref.Ref, ref.Count, ref.Expires = d.Blobs.Put(data), uint64(len(entries)), time.Unix(entries[len(entries)-1].Expiry, 0).UTC()
			m.Shards, arrivals = append(m.Shards, ref), arrivals[len(entries):]
		}
	}
	return nil
}

// shardLength returns how many of the arrivals, which are in order of expiry,
// go in one shard. The further off the expiry, the wider the shard: a batch makes
// few shards, and each leaves the release soon after its certificates do.
func shardLength(at time.Time, arrivals []arrival) int {
	const week, century = 7 * 86400, 100 * 365 * 86400
	first := arrivals[0].Expiry
	end := first + min(week+(first-at.Unix())/2, century)
	n, _ := slices.BinarySearchFunc(arrivals, end, func(a arrival, end int64) int { return cmp.Compare(a.Expiry, end) })
	return min(n, formats.MaxShardEntries)
}

func earlier(a, b time.Time) time.Time { return slices.MinFunc([]time.Time{a, b}, time.Time.Compare) }
func later(a, b time.Time) time.Time   { return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare) }
