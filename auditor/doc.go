// Package auditor checks a publisher's whole history, and proves what it finds.
//
// An audit verifies the log, judges every logged input again, rebuilds every
// table, set, filter and delta, and compares the bytes:
//
//	report, err := auditor.Audit(ctx, auditor.Options{
//		Policy: policy, Sources: []string{url}, EvidenceDir: "evidence",
//	})
//	...
//	if report.Verdict() == auditor.Misbehaviour {
//		for _, f := range report.Findings {
//			fmt.Println(f, f.Evidence)
//		}
//	}
//
// It accuses only over what was signed. What could not be fetched, or came
// damaged, is [Inconclusive]: anyone on the way could have caused that. A
// program should go by a finding's [Code], and not by its sentence.
//
// [Audit] runs once. An [Auditor] keeps its place from one pass to the next, and
// [Auditor.Check] lets a cosigner sign what it has rebuilt. [VerifyEvidence]
// checks a finding offline, with only the policy.
package auditor
