package filterfile

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// An Inspection says where a file's bytes go. Its issuers are largest first.
type Inspection struct {
	Path string
	loose.Description

	// Apportioned marks each issuer's bytes as a share by revocations, since the
	// file does not keep issuers apart.
	Apportioned bool
}

// MarshalJSON returns one object, with the layout's members last.
func (r Inspection) MarshalJSON() ([]byte, error) {
	common, err := json.Marshal(struct {
		Path        string             `json:"path"`
		Format      string             `json:"format"`
		Version     int                `json:"version,omitempty"`
		Estimated   bool               `json:"estimated"`
		Apportioned bool               `json:"apportioned,omitempty"`
		Total       loose.Cost         `json:"total"`
		Issuers     []loose.IssuerCost `json:"issuers,omitempty"`
	}{r.Path, r.Format, r.Version, r.Estimated, r.Apportioned, r.Total, r.Issuers})
	if err != nil || r.Layout == nil {
		return common, err
	}
	layout, err := json.Marshal(r.Layout)
	if err != nil || string(layout) == "{}" {
		return common, err
	}
	return slices.Concat(common[:len(common)-1], []byte(","), layout[1:]), nil
}

// Inspect describes the file. The counts and bounds are exact if in names its
// folders, and estimated if in is the zero Input.
func (f *File) Inspect(ctx context.Context, in Input) (Inspection, error) {
	r := Inspection{Path: f.path, Description: f.parsed.Describe()}
	r.Total.Bytes = float64(f.size)
	if in != (Input{}) {
		if in.Known == "" || in.Revoked == "" {
			return Inspection{}, fmt.Errorf("%s: exact bounds need both --known and --revoked", f.path)
		}
		if err := r.addInput(ctx, in); err != nil {
			return Inspection{}, err
		}
	}
	slices.SortFunc(r.Issuers, func(a, b loose.IssuerCost) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), a.Issuer.Compare(b.Issuer))
	})
	return r, nil
}

// addInput replaces the estimates. An issuer that is only in the file keeps its
// bytes, and has no certificates.
func (r *Inspection) addInput(ctx context.Context, in Input) error {
	u, err := in.encoded(ctx)
	if err != nil {
		return err
	}
	costs := make([]loose.IssuerCost, len(u.Blocks))
	for i, b := range u.Blocks {
		known, err := countDistinct(ctx, b, hashesPerPass)
		if err != nil {
			return err
		}
		costs[i] = loose.IssuerCost{Issuer: b.Issuer, Cost: loose.CostOf(known, uint64(b.Revoked.Count()))}
	}
	for _, inFile := range r.Issuers {
		i, found := findBlock(u, inFile.Issuer)
		if !found {
			i = len(costs)
			costs = append(costs, loose.IssuerCost{Issuer: inFile.Issuer, Cost: loose.CostOf(0, 0)})
		}
		costs[i].Bytes = inFile.Bytes
	}
	total := loose.Sum(costs)
	total.Bytes = r.Total.Bytes
	r.Apportioned = r.Pooled != ""
	if r.Apportioned {
		for i, c := range costs {
			costs[i].Bytes = total.Bytes * float64(*c.Revoked) / float64(max(*total.Revoked, 1))
		}
	}
	r.Estimated = false
	r.Issuers = costs
	r.Total = total
	return nil
}
