package ccadb

import (
	"bytes"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// An Issuer is what the reports say of one CA key. Its lists are sorted and
// have no repeats.
type Issuer struct {
	Key          formats.Issuer
	Certificates []*pki.Certificate // by digest

	// Full has every URL that some row gives for a full CRL: mirrors, or one
	// for each name of the key.
	Full []string

	// Partitioned is the complete set of shards for every name of the key, or
	// is empty.
	Partitioned []string

	// Partial takes its place if the set may be incomplete, and Doubt says why.
	// These shards are worth fetching for what they revoke and for the
	// certificates that name them, but together they prove nothing more.
	Partial []string
	Doubt   string
}

// Join returns an issuer for each key that has a certificate in the reports,
// in order of key. The order of reports and rows makes no difference.
func Join(reports ...*Report) []Issuer {
	certificates := index(reports)
	rows := map[formats.Issuer][]Row{}
	var l losses
	for _, report := range reports {
		l.addSkipped(report)
		for _, row := range report.Rows {
			if row.Certificate = certificates[row.Fingerprint]; row.Certificate == nil {
				l.addOrphan(row)
				continue
			}
			key := row.Certificate.Key()
			rows[key] = append(rows[key], row)
		}
	}
	issuers := make([]Issuer, 0, len(rows))
	for key, rows := range rows {
		issuers = append(issuers, newIssuer(key, rows, &l))
	}
	slices.SortFunc(issuers, func(a, b Issuer) int { return bytes.Compare(a.Key[:], b.Key[:]) })
	return issuers
}

// Missing returns, in order, the fingerprints of the rows that Join leaves out
// because no report has their certificate.
func Missing(reports ...*Report) []formats.Digest {
	certificates := index(reports)
	missing := map[formats.Digest]bool{}
	for _, report := range reports {
		for _, row := range report.Rows {
			if certificates[row.Fingerprint] == nil {
				missing[row.Fingerprint] = true
			}
		}
	}
	return slices.SortedFunc(maps.Keys(missing), formats.Digest.Compare)
}

func index(reports []*Report) map[formats.Digest]*pki.Certificate {
	certificates := map[formats.Digest]*pki.Certificate{}
	for _, report := range reports {
		for _, row := range report.Rows {
			if row.Certificate != nil {
				certificates[row.Fingerprint] = row.Certificate
			}
		}
	}
	return certificates
}

func newIssuer(key formats.Issuer, rows []Row, l *losses) Issuer {
	slices.SortFunc(rows, func(a, b Row) int { return a.Fingerprint.Compare(b.Fingerprint) })
	issuer := Issuer{Key: key}
	var shards []string
	for _, row := range rows {
		issuer.Certificates = append(issuer.Certificates, row.Certificate)
		issuer.Full = append(issuer.Full, row.Full...)
		shards = append(append(shards, row.Partitioned...), row.Partial...)
	}
	issuer.Certificates, issuer.Full, shards = slices.Compact(issuer.Certificates), set(issuer.Full), set(shards)
	if issuer.Doubt = doubt(rows, shards, l); issuer.Doubt == "" {
		issuer.Partitioned = shards
	} else {
		issuer.Partial = shards
	}
	return issuer
}

// doubt says why the shards of a key's rows may not be all, or returns "".
//
// Each row's list claims to be complete for the name in its certificate. One
// that includes the others is believed, as a CA that adds shards may update its
// rows one by one. If none does, each is shown to be wrong by another.
func doubt(rows []Row, shards []string, l *losses) string {
	if slices.ContainsFunc(rows, func(r Row) bool { return r.Malformed }) {
		return "a list of its partitioned CRLs in CCADB is malformed"
	}
	if len(shards) == 0 {
		return ""
	}
	if l.touches(rows, shards) {
		return "a CCADB row that could not be used may list more of its partitioned CRLs"
	}
	union, longest := map[formats.Digest][]string{}, map[formats.Digest]int{}
	for _, row := range rows {
		name := row.Certificate.Subject.Digest()
		union[name] = append(union[name], row.Partitioned...)
		longest[name] = max(longest[name], len(set(row.Partitioned)))
	}
	for name, urls := range union {
		if len(set(urls)) > longest[name] {
			return "its CCADB rows disagree about its partitioned CRLs"
		}
	}
	if slices.Min(slices.Collect(maps.Values(longest))) == 0 {
		return "CCADB lists partitioned CRLs for only some of its names"
	}
	return ""
}

func set(urls []string) []string { return slices.Compact(slices.Sorted(slices.Values(urls))) }

// losses holds what is known of the rows that belong to no key.
type losses struct {
	fingerprints []formats.Digest
	unreadable   []string   // URLs from lists that could not be read whole
	lists        [][]string // the lists of rows without a certificate
}

func (l *losses) addSkipped(r *Report) {
	l.fingerprints = append(l.fingerprints, r.lostFingerprints...)
	l.unreadable = append(l.unreadable, r.lostURLs...)
}

func (l *losses) addOrphan(row Row) {
	l.unreadable = append(l.unreadable, row.Partial...)
	if len(row.Partitioned) > 1 {
		l.lists = append(l.lists, row.Partitioned)
	}
}

// touches reports whether a lost row seems to be about the same key as rows,
// and may name a shard that is not among shards, which are sorted.
func (l *losses) touches(rows []Row, shards []string) bool {
	known := func(url string) bool {
		_, ok := slices.BinarySearch(shards, url)
		return ok
	}
	extends := func(list []string) bool {
		return slices.ContainsFunc(list, known) && slices.ContainsFunc(list, func(url string) bool { return !known(url) })
	}
	return slices.ContainsFunc(rows, func(r Row) bool { return slices.Contains(l.fingerprints, r.Fingerprint) }) ||
		slices.ContainsFunc(l.unreadable, known) || slices.ContainsFunc(l.lists, extends)
}
