package filterfile

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/filter/vacuum"
)

// An Inspection says where a file's bytes go.
type Inspection struct {
	Path    string `json:"path"`
	Format  string `json:"format"`            // "clubcard", "cascade", "vacuum" or "stash"
	Version int    `json:"version,omitempty"` // a stash has none

	// Estimated marks the counts and bounds as worked out from the file alone.
	Estimated bool `json:"estimated"`

	// Apportioned marks each issuer's bytes as a share by revocations, since a
	// cascade does not keep issuers apart.
	Apportioned bool `json:"apportioned,omitempty"`

	Total   Cost         `json:"total"`
	Issuers []IssuerCost `json:"issuers,omitempty"` // largest first
	Logs    []Log        `json:"logs,omitempty"`    // of a clubcard
	Layers  []Layer      `json:"layers,omitempty"`  // of a cascade
	Tables  []Table      `json:"tables,omitempty"`  // of a cascade of vacuum filters

	HashMode int  `json:"hash_mode,omitempty"` // of a cascade
	Inverted bool `json:"inverted,omitempty"`  // of either cascade
}

// A Cost is a size beside its information bound. What a file cannot tell is nil.
type Cost struct {
	Certificates *uint64 `json:"certificates"`
	Revoked      *uint64 `json:"revoked"`
	Bytes        float64 `json:"bytes"`

	// Bound is log2 of the number of ways to choose the revoked certificates,
	// in bytes. That of a file is the sum over its issuers.
	Bound *float64 `json:"bound_bytes"`
}

// An IssuerCost is one issuer's part of a file.
type IssuerCost struct {
	Issuer filter.Issuer `json:"issuer"`
	Cost
}

// A Log is the interval, in milliseconds, that a clubcard covers of one CT log.
type Log struct {
	ID   string `json:"id"` // in hex
	Low  uint64 `json:"low"`
	High uint64 `json:"high"`
}

// A Layer is one Bloom filter of a cascade.
type Layer struct {
	Bits   uint32 `json:"bits"`
	Probes uint32 `json:"probes"`
	Ones   uint32 `json:"ones"`
	Bytes  int    `json:"bytes"`
}

// A Table is one layer of a cascade of vacuum filters.
type Table struct {
	Buckets      int     `json:"buckets"`
	Fingerprints int     `json:"fingerprints"`
	Bytes        int     `json:"bytes"`
	Rate         float64 `json:"false_positive_rate"`
}

// Inspect describes the file. The counts and bounds are exact if in names its
// folders, and estimated if in is the zero Input.
func (f *File) Inspect(ctx context.Context, in Input) (Inspection, error) {
	r := Inspection{Path: f.path, Estimated: true}
	switch parsed := f.filter.(type) {
	case *clubcard.Filter:
		r.addClubcard(parsed)
	case *cascade.Cascade:
		r.addCascade(parsed.Info())
	case *vacuum.Cascade:
		r.addVacuum(parsed.Info())
	case *cascade.Stash:
		r.addStash(parsed)
	}
	r.Total.Bytes = float64(f.size)
	if in != (Input{}) {
		if in.Known == "" || in.Revoked == "" {
			return Inspection{}, fmt.Errorf("%s: exact bounds need both --known and --revoked", f.path)
		}
		if err := r.addInput(ctx, in); err != nil {
			return Inspection{}, err
		}
	}
	slices.SortFunc(r.Issuers, func(a, b IssuerCost) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), a.Issuer.Compare(b.Issuer))
	})
	return r, nil
}

func (r *Inspection) addClubcard(card *clubcard.Filter) {
	r.Format, r.Version = "clubcard", card.Version()
	for _, log := range card.Logs() {
		r.Logs = append(r.Logs, Log{hex.EncodeToString(log.Log[:]), log.Low, log.High})
	}
	blocks := card.Blocks()
	for _, b := range blocks {
		cost := estimateBlock(b)
		cost.Bytes = float64(b.IndexBytes) + float64(b.ColumnBits)/8
		r.Issuers = append(r.Issuers, IssuerCost{b.Issuer, cost})
	}
	r.sumIssuers()
	r.settleTotals(blocks)
}

func (r *Inspection) addCascade(info cascade.Info) {
	r.Format, r.Version, r.HashMode, r.Inverted = "cascade", info.Version, info.HashMode, info.Inverted
	for _, l := range info.Layers {
		r.Layers = append(r.Layers, Layer(l))
	}
	r.Total = estimateCascade(info)
}

func (r *Inspection) addVacuum(info vacuum.Info) {
	r.Format, r.Version, r.Inverted = "vacuum", 1, info.Inverted
	for _, l := range info.Layers {
		r.Tables = append(r.Tables, Table(l))
	}
	r.Total = estimateVacuum(info)
}

func (r *Inspection) addStash(stash *cascade.Stash) {
	const recordHeader = 4 + 1 + len(filter.Issuer{})
	r.Format, r.Estimated = "stash", false
	for issuer, serials := range stash.All() {
		cost := Cost{Revoked: new(uint64(serials.Count())), Bytes: float64(recordHeader + len(serials))}
		r.Issuers = append(r.Issuers, IssuerCost{issuer, cost})
	}
	r.sumIssuers()
}

// addInput replaces the estimates. An issuer that is only in the file keeps its
// bytes, and has no certificates.
func (r *Inspection) addInput(ctx context.Context, in Input) error {
	u, err := in.encoded(ctx)
	if err != nil {
		return err
	}
	costs := make([]IssuerCost, len(u.Blocks))
	for i, b := range u.Blocks {
		known, err := countDistinct(ctx, b, hashesPerPass)
		if err != nil {
			return err
		}
		costs[i] = IssuerCost{b.Issuer, costOf(known, uint64(b.Revoked.Count()))}
	}
	for _, inFile := range r.Issuers {
		i, found := findBlock(u, inFile.Issuer)
		if !found {
			i, costs = len(costs), append(costs, IssuerCost{inFile.Issuer, costOf(0, 0)})
		}
		costs[i].Bytes = inFile.Bytes
	}
	r.Estimated, r.Issuers, r.Total = false, costs, Cost{Bytes: r.Total.Bytes}
	r.sumIssuers()
	if r.Apportioned = r.Format == "cascade" || r.Format == "vacuum"; r.Apportioned {
		for i, c := range costs {
			costs[i].Bytes = r.Total.Bytes * float64(*c.Revoked) / float64(max(*r.Total.Revoked, 1))
		}
	}
	return nil
}

// sumIssuers totals what is known of each issuer.
func (r *Inspection) sumIssuers() {
	for _, c := range r.Issuers {
		r.Total.Certificates = add(r.Total.Certificates, c.Certificates)
		r.Total.Revoked = add(r.Total.Revoked, c.Revoked)
		r.Total.Bound = add(r.Total.Bound, c.Bound)
	}
}

func add[T uint64 | float64](a, b *T) *T {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	return new(*a + *b)
}

func costOf(certificates, revoked uint64) Cost {
	return Cost{Certificates: &certificates, Revoked: &revoked, Bound: new(bound(certificates, revoked))}
}
