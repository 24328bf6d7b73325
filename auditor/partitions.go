package auditor

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ccadb"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// disclosures are what some logged CCADB reports say.
type disclosures struct {
	sources map[formats.Digest]formats.Ref
	issuers []ccadb.Issuer
}

// disclosed returns what a release's CCADB reports say. They seldom change.
func (p *pass) disclosed(ctx context.Context, j *derive.Judged) ([]ccadb.Issuer, error) {
	if maps.Equal(p.reports.sources, j.Sources) {
		return p.reports.issuers, nil
	}
	var reports []*ccadb.Report
	for _, key := range slices.SortedFunc(maps.Keys(j.Sources), formats.Digest.Compare) {
		data, err := p.sources.Blob(ctx, j.Sources[key], nil)
		if err != nil {
			return nil, err
		}
		if report, err := ccadb.Parse(data); err == nil { // or else it is a log list
			reports = append(reports, report)
		}
	}
	p.reports = disclosures{j.Sources, ccadb.Join(reports...)}
	return p.reports.issuers, nil
}

// checkPartitions looks for a CRL that the logged CCADB reports list, and that a
// set of partitions lacks though it passes as complete. That is only a doubt: the
// publisher's config, which is not logged, may take the place of CCADB.
func (b *rebuild) checkPartitions(ctx context.Context) error {
	if !slices.ContainsFunc(b.now.Issuers, restsOnPartitions) {
		return nil
	}
	disclosed, err := b.disclosed(ctx, b.now)
	for _, d := range disclosed {
		is := b.now.Find(d.Key)
		if is == nil || !restsOnPartitions(is) {
			continue
		}
		urls := slices.Concat(d.Partitioned, d.Partial)
		if len(urls) == 0 && len(d.Full) == 1 {
			urls = slices.Clone(d.Full)
		}
		urls = slices.DeleteFunc(urls, func(url string) bool {
			return slices.Contains(is.Manifest.Partitions, pki.PointDigest(fetch.WithoutUser(url)))
		})
		if len(urls) > 0 {
			text := fmt.Sprintf("the partitions of %s (issuer %s) pass as complete, and lack %d that the logged CCADB report lists, such as %.200s",
				is.Name.Short(), is.Issuer, len(urls), fetch.Redact(urls[0]))
			b.own.Inconclusive = appendNew(b.own.Inconclusive, Finding{Code: MissingPartition, Release: b.r.Number, Issuer: is.Issuer, Detail: text})
		}
	}
	return err
}

// restsOnPartitions reports whether a certificate of the issuer can read good only
// because its partitions are said to be complete.
func restsOnPartitions(is *derive.Issuer) bool {
	return slices.ContainsFunc(is.Scopes, func(union formats.Scope) bool {
		return union.Disclosed && !slices.ContainsFunc(is.Scopes, func(s formats.Scope) bool { return s.Name == union.Name && derive.Whole(s) })
	})
}
