package main

import (
	"cmp"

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
		Short: "Publish one release, from files, folders and the configured sources",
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
	f.BoolVar(&req.Force, "force", false, "allow a time ahead of the clock, a leap of over 30 days, or a much shorter CCADB report")
	f.BoolVar(&req.NoDeltas, "no-deltas", false, "publish only full filters")
	f.StringArrayVar(&remove, "remove", nil, "take out an issuer with all its inputs: a certificate `file`, or 64 hex digits")
	pathFlag(cmd, &req.Parameters, "parameters", "the cascades' parameter `file`, preset:thesis or preset:default (default: the config's)")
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
			if s.bars.Close(); err != nil {
				return err
			} else if asJSON {
				return printJSON(out, report)
			}
			printPreview(out, report)
			return nil
		}

		report, err := p.Propose(cmd.Context(), req)
		if s.bars.Close(); err != nil {
			return err
		}
		printProblems(cmd.ErrOrStderr(), s.dir, report)
		if !asJSON {
			printRelease(out, report)
		}
		sealed, err := s.seal(cmd, p)
		if err == nil {
			defer pruneAfterRelease(cmd, p)
		}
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
