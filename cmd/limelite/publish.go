package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/publisher"
)

func publishCommand() *cobra.Command {
	var (
		req            publisher.Request
		at             clock
		owner          listIssuer
		remove         []string
		dryRun, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "publish --dir D [--at T] [--complete] [PATH...]",
		Short: "Publish one release, from files and folders",
		Long: `Publish one release. The paths hold CA certificates, issued certificates or lists
of them, CRLs and OCSP responses. Inputs of earlier releases carry over.

Each gap and each skipped file is named on standard error. The exit status is 3 if
the release was logged but missed its quorum; see "limelite seal".`,
		Example: "  limelite publish --dir data ca.pem ca.crl issued/",
	}
	s := sealerFlags(cmd)
	at.register(cmd)
	owner.register(cmd)
	jsonFlag(cmd, &asJSON)
	f := cmd.Flags()
	f.BoolVar(&req.Complete, "complete", false, "declare that the inputs hold every certificate that their issuers have issued")
	f.BoolVar(&req.Withdraw, "withdraw", false, "withdraw all earlier declarations")
	f.BoolVar(&req.Force, "force", false, "allow a time ahead of the clock, or a leap of over 30 days")
	f.BoolVar(&req.NoDeltas, "no-deltas", false, "publish only full filters")
	f.StringArrayVar(&remove, "remove", nil, "take out an issuer with all its inputs: a certificate `file`, or 64 hex digits")
	f.BoolVar(&dryRun, "dry-run", false, "show what each issuer has and lacks, and write nothing")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		req.Paths, req.At = args, at.at
		if req.ListIssuer, err = owner.read(cmd); err != nil {
			return err
		}
		if req.Remove, err = readIssuers(cmd, remove...); err != nil {
			return err
		}
		p, err := s.open(cmd, !dryRun)
		if err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, p.Close()) }()
		out := cmd.OutOrStdout()
		if dryRun {
			report, err := p.Preview(cmd.Context(), req)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(out, report)
			}
			printPreview(out, report)
			return nil
		}

		report, err := p.Propose(cmd.Context(), req)
		if err != nil {
			return err
		}
		printProblems(cmd.ErrOrStderr(), report)
		for _, anchor := range report.NewAnchors {
			fmt.Fprintf(cmd.ErrOrStderr(), "added anchor %s to %s: a CRL signer chains to it, and verifiers need it too\n", anchor, s.dir.PolicyPath())
		}
		if !asJSON {
			printRelease(out, report)
		}
		sealed, err := s.seal(cmd, p)
		if asJSON {
			return cmp.Or(printJSON(out, struct {
				*publisher.Report
				Sealed *publisher.Sealed `json:"sealed"`
			}{report, sealed}), err)
		}
		printSealed(out, sealed)
		return err
	}
	return cmd
}

func printProblems(w io.Writer, r *publisher.Report) {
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
	}
}

func printRelease(w io.Writer, r *publisher.Report) {
	var certificates uint64
	var revoked, gaps int
	for _, is := range r.Issuers {
		certificates, revoked, gaps = certificates+is.Certificates, revoked+is.Revoked, gaps+len(is.Gaps)
	}
	fmt.Fprintf(w, "release %d of %s: %s, %s, %d revoked, %s\n", r.Release, r.Time.Format(time.RFC3339),
		count(len(r.Issuers), "issuer"), count(certificates, "certificate"), revoked, count(gaps, "gap"))
	for _, f := range r.Filters {
		fmt.Fprintf(w, "  %s of channel %s: %d bytes", f.Format, f.Channel, f.Size)
		if f.Delta > 0 {
			fmt.Fprintf(w, ", delta %d", f.Delta)
		}
		fmt.Fprintln(w)
	}
}

func printPreview(w io.Writer, r *publisher.Report) {
	for _, is := range r.Issuers {
		fmt.Fprintf(w, "%s (%s)\n  found: %s, %s, %d revoked, %d good by OCSP\n",
			is.Name, is.Issuer, count(is.Certificates, "certificate"), count(is.CRLs, "CRL"), is.Revoked, is.Vouched)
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
