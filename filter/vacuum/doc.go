// Package vacuum implements vacuum filters (Wang et al., VLDB 2019),
// and an exact cascade of them.
//
// A vacuum filter is a cuckoo filter whose table may have any size. It keeps a
// short fingerprint of each key in one of two buckets, which mostly lie in the
// same page of memory. Like a Bloom filter it may claim a key that it was never
// given, and never denies one that it was. Unlike one, it can delete.
//
//   - A [Filter] is one table, for a known number of keys.
//   - A [Dynamic] grows without limit, is safe for concurrent use, and can be
//     rebuilt while it is in use.
//   - [Format] builds a [Cascade], which makes no error within its universe, and
//     [Parse] reads one. It is the format "vacuum" of Limelite's releases, and
//     docs/spec/filters.md defines every byte.
//
// Filter and Dynamic hash with unkeyed XXH64, so whoever chooses the keys can
// cause false positives and fill a Filter early. They live in memory only.
// A Cascade hashes with SHA-256.
package vacuum
