package auditor

import (
	"context"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

func shardsNotIn(m, other *formats.Manifest) []formats.ShardRef {
	has := map[formats.Ref]bool{}
	for _, s := range other.Shards {
		has[s.Ref] = true
	}
	return slices.DeleteFunc(slices.Clone(m.Shards), func(s formats.ShardRef) bool { return has[s.Ref] })
}

// An entrySet is certificates that some shards should hold, with the least
// expiry that each may have there.
type entrySet map[formats.Serial]int64

// maxEntrySet bounds the memory of a search.
const maxEntrySet = 1 << 21

// strike removes the entries that the shards hold.
func (set entrySet) strike(ctx context.Context, shards *derive.Shards, issuer formats.Issuer, refs []formats.ShardRef) error {
	for i := 0; i < len(refs) && len(set) > 0; i++ {
		err := shards.Read(ctx, issuer, refs[i], func(shard *formats.Shard) error {
			for serial, expiry := range shard.All() {
				if least, ok := set[formats.Serial(serial)]; ok && expiry >= least {
					delete(set, formats.Serial(serial))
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

// checkShards checks that the unexpired entries of each shard that is gone have
// moved to another.
func (b *rebuild) checkShards(ctx context.Context, is, old *derive.Issuer) error {
	if is.ByCRL() {
		return nil
	}
	shards, set := &derive.Shards{Blobs: b.sources}, entrySet{}
	gone := shardsNotIn(old.Manifest, is.Manifest)
	for i, ref := range gone {
		err := shards.Read(ctx, is.Issuer, ref, func(shard *formats.Shard) error {
			for serial, expiry := range shard.All() {
				if expiry >= b.r.Time.Unix() {
					set[formats.Serial(serial)] = max(expiry, set[formats.Serial(serial)])
				}
			}
			return nil
		})
		if err == nil && (len(set) >= maxEntrySet || i == len(gone)-1) {
			// A merge puts them in new shards, so those come first.
			if err = set.strike(ctx, shards, is.Issuer, slices.Concat(shardsNotIn(is.Manifest, old.Manifest), is.Manifest.Shards)); err == nil && len(set) > 0 {
				return b.reportDropped(ctx, is, &derive.Issuer{Verdict: old.Verdict, Name: old.Name, Manifest: &formats.Manifest{Shards: gone}}, set)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// tooLargeToProve reports whether the issuer, which may be nil, has more shards than
// evidence should hold: what one finding needs, and not a universe.
func tooLargeToProve(is *derive.Issuer) bool {
	const maxProof = 16 << 20
	var size int64
	for i := 0; is != nil && i < len(is.Manifest.Shards); i++ {
		size += is.Manifest.Shards[i].Ref.Size
	}
	return size > maxProof
}

func (b *rebuild) reportDropped(ctx context.Context, is, gone *derive.Issuer, set entrySet) error {
	if between, err := sinceBase(ctx, b.sources, b.r, b.now.Inputs, is.Issuer); err != nil || withoutUniverse(is.Manifest, between) {
		return ignoreExcuse(err)
	}
	for _, serial := range slices.Sorted(maps.Keys(set))[:min(shown, len(set))] {
		word := droppedCertificate(b.r, gone, serial)
		if tooLargeToProve(is) {
			b.own.Findings = appendNew(b.own.Findings, word)
		} else {
			b.charge(ctx, b.own, formats.Claim{Code: string(word.Code), Issuer: is.Issuer, Serial: serial, Blobs: b.shardOf(ctx, serial, gone)}, word, b.entry)
		}
	}
	return nil
}
