// Package cascade implements the Bloom filter cascades of the CRLite paper
// (Larisch et al., 2017) in Mozilla's encoding, the paper's deltas, and
// Mozilla's stashes.
//
// The first layer of a cascade is a Bloom filter of the revoked keys. The
// second holds the good keys that the first lets through, the third the revoked
// keys that the second lets through, and so on until none is left. A key is
// revoked if it matches an odd number of layers, counted from the top.
//
// [Format] writes version 2, by default in hash mode 3, and docs/spec/filters.md
// defines every byte. [Format.WithParameters] chooses another hash or other
// rates, whose costs [Cascade.Info] and [Cascade.Probes] measure.
//
// [Parse] reads versions 1 and 2 in Mozilla's three hash modes, and in those
// that a parameter file can choose. A cascade has no coverage and no list of
// issuers, so only the caller can know that a key is in its universe.
//
// Mozilla updates a cascade with a [Stash], where Limelite's releases use a delta.
package cascade
