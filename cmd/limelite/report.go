package main

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/rules/view"
	"github.com/limelite-pki/limelite/publisher"
)

func printProblems(w io.Writer, dir datadir.Dir, r *publisher.Report) {
	for _, skip := range r.Skipped {
		fmt.Fprintln(w, "skipped:", skip)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
	for _, is := range r.Issuers {
		for _, g := range is.Gaps {
			fmt.Fprintf(w, "gap: %s (%.16s): %s: %s\n", is.Name, is.Issuer, g.Code, g.Detail)
		}
		if is.Unknown != "" {
			fmt.Fprintf(w, "warning: %s (%.16s): %s\n", is.Name, is.Issuer, is.Unknown)
		}
	}
	for _, l := range r.Logs {
		if l.Error != "" {
			fmt.Fprintf(w, "warning: CT log %s: %s\n", l.Name, l.Error)
		}
	}
	for _, anchor := range r.NewAnchors {
		fmt.Fprintf(w, "added anchor %s to %s: a CRL signer chains to it, and verifiers need it too\n", anchor, dir.PolicyPath())
	}
}

func printLogs(w io.Writer, r *publisher.Report) {
	for _, l := range r.Logs {
		coverage := "covers nothing yet"
		if l.Withdrawn {
			coverage = "withdrawn"
		} else if !l.Covered.IsZero() {
			coverage = fmt.Sprintf("covers SCTs older than %s", r.Time.Sub(l.Covered).Round(time.Second))
		}
		backlog := fmt.Sprint(l.Backlog)
		if l.Backlog < 0 {
			backlog = "unknown"
		}
		fmt.Fprintf(w, "  CT log %s: %d read, backlog %s, %s\n", l.Name, l.Read, backlog, coverage)
	}
}

func printRelease(w io.Writer, r *publisher.Report) {
	var certificates uint64
	var revoked, gaps int
	var kinds []string
	for _, is := range r.Issuers {
		kinds = append(kinds, is.Coverage)
		certificates, revoked, gaps = certificates+is.Certificates, revoked+is.Revoked, gaps+len(is.Gaps)
	}
	fmt.Fprintf(w, "release %d of %s: %s, %s, %d revoked, %s\n", r.Release, r.Time.Format(time.RFC3339),
		count(len(r.Issuers), "issuer"), count(certificates, "certificate"), revoked, count(gaps, "gap"))
	for _, f := range slices.Concat(r.Filters, r.Sets) {
		fmt.Fprintf(w, "  %s of channel %s: %d bytes", f.Format, f.Channel, f.Size)
		if f.Delta > 0 {
			fmt.Fprintf(w, ", delta %d", f.Delta)
		}
		fmt.Fprintln(w)
	}
	fmt.Fprint(w, "  coverage: ", countKinds(kinds))
	if slices.Contains(kinds, view.ByList) {
		fmt.Fprint(w, "; by list, a certificate that was not supplied reads unknown")
	}
	fmt.Fprintln(w)
	printLogs(w, r)
}

func printPreview(w io.Writer, r *publisher.Report) {
	for _, is := range r.Issuers {
		fmt.Fprintf(w, "%s (%s)\n  found: %s, %s, %d revoked, %d good by OCSP\n",
			is.Name, is.Issuer, count(is.Certificates, "certificate"), count(is.CRLs, "CRL"), is.Revoked, is.Vouched)
		fmt.Fprintln(w, "  coverage:", is.Coverage)
		if is.Unknown != "" {
			fmt.Fprintln(w, "  warning:", is.Unknown)
		}
		for _, path := range is.Lists {
			fmt.Fprintln(w, "  list:", path)
		}
		if !is.Declared.IsZero() {
			fmt.Fprintln(w, "  declared complete as of", is.Declared.Format(time.RFC3339))
		}
		for _, skip := range r.Skipped {
			if slices.Contains(skip.Issuers, is.Issuer) {
				fmt.Fprintln(w, "  skipped:", skip)
			}
		}
		for _, g := range is.Gaps {
			fmt.Fprintf(w, "  gap: %s: %s\n    to close it: %s\n", g.Code, g.Detail, g.Remedy)
		}
	}
	if len(r.Logs) > 0 {
		fmt.Fprintln(w, "CT logs, which a dry run does not contact")
	}
	printLogs(w, r)
	for _, skip := range r.Skipped {
		if !slices.ContainsFunc(r.Issuers, func(is publisher.IssuerReport) bool { return slices.Contains(skip.Issuers, is.Issuer) }) {
			fmt.Fprintln(w, "skipped:", skip)
		}
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
	for _, anchor := range r.NewAnchors {
		fmt.Fprintln(w, "would add to the policy: anchor", anchor)
	}
	fmt.Fprintln(w, "dry run: nothing was written")
}
