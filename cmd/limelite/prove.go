package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

const proofSuffix = ".tlog-proof"

func proveCommand() *cobra.Command {
	var source logReader
	var out string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "prove [--db DB | --policy FILE] [SOURCE] FILE",
		Short: "Prove that a CRL, OCSP response or filter is in the log",
		Long: `Find a CRL, OCSP response, CA certificate, filter or delta in the log, and write
the proof to FILE.tlog-proof. "limelite proof verify" checks that offline.` + logReaderHelp + `

The exit status is 0 if it is logged, 1 if it is not, and 3 if the log could not
be read in full.`,
		Example: `  limelite prove ca.crl
  limelite prove --policy policy --out proofs/ca.tlog-proof https://example.com/revocations ca.crl`,
	}
	source.register(cmd)
	pathFlag(cmd, &out, "out", "the `file` to write (default FILE.tlog-proof)")
	jsonFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[len(args)-1]
		out = cmp.Or(out, path+proofSuffix)
		subject, err := readSubject(cmd, path)
		if err != nil {
			return err
		}
		if _, err := os.Stat(out); err == nil {
			if _, err := inquiry.ReadProof(out); err != nil {
				return fmt.Errorf("%s exists, and only a proof is ever replaced: give another --out", out)
			}
		}
		log, err := source.open(cmd, args)
		if err != nil {
			return err
		}
		proof, err := log.Prove(cmd.Context(), subject)
		source.bars.Close()
		var result struct {
			Logged bool   `json:"logged"`
			Proof  string `json:"proof,omitempty"`
			Detail string `json:"detail,omitempty"`
			*inquiry.Inclusion
		}
		var status error
		switch {
		case errors.Is(err, inquiry.ErrNotLogged):
			result.Detail, status = oneLine(err), exitFound
		case err != nil:
			return err
		default:
			if result.Inclusion, err = proof.Verify(log.Policy, subject); err != nil {
				return err
			}
			if err := durable.Write(out, proof.Marshal(), 0o644); err != nil {
				return err
			}
			result.Logged, result.Proof = true, out
		}
		switch w := cmd.OutOrStdout(); {
		case asJSON:
			return cmp.Or(printJSON(w, result), status)
		case result.Logged:
			printInclusion(w, "logged", subject, result.Inclusion)
			printField(w, "  proof", out)
		default:
			fmt.Fprintln(w, result.Detail)
		}
		return status
	}
	return cmd
}

func readSubject(cmd *cobra.Command, path string) (*inquiry.Subject, error) {
	subject, err := inquiry.ReadSubject(path)
	if err != nil {
		return nil, err
	}
	for _, skip := range subject.Skipped {
		fmt.Fprintln(cmd.ErrOrStderr(), "skipped:", skip)
	}
	return subject, nil
}

func printInclusion(w io.Writer, verdict string, s *inquiry.Subject, in *inquiry.Inclusion) {
	fmt.Fprintf(w, "%s: %s is in %s\n", verdict, s.Description, text.Printable(in.Origin))
	printField(w, "  leaf", fmt.Sprintf("%s, at index %d in a checkpoint of size %d", in.Kind, in.Index, in.TreeSize))
	printField(w, "  witnesses", cmp.Or(strings.Join(in.Witnesses, ", "), "none: only the log's key vouches for this"))
}
