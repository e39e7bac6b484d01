//! Revenue, as a click's worth or as the outcome.

use serde_json::json;

use crate::support::*;

#[test]
fn revenue_beside_clicks_is_a_clicks_worth() {
    let log = "lot,who,shown,won,sum\na,x,900000,40000,100000\na,y,900000,30000,15000\n";
    let bids = convert(log, counts(json!({"revenue": "sum"}))).unwrap().instance.bids.unwrap();
    assert!((bids[0][0] / 2.5 - 1.0).abs() < 0.01 && (bids[0][1] / 0.5 - 1.0).abs() < 0.01, "{bids:?}");
}

#[test]
fn amounts_of_one_size_give_the_beliefs_of_clicks_of_that_worth() {
    let log = "lot,who,shown,won,sum,squares\na,x,5000,100,2000,40000\na,y,4000,30,600,12000\na,z,800,25,500,10000\n";
    let clicks = convert(log, counts(json!({}))).unwrap().instance;
    let money = convert(log, counts(json!({"clicks": null, "revenue": "sum", "squares": "squares"}))).unwrap();
    assert_eq!(money.fit.unwrap().typical_amount, Some(20.0));
    let (of_clicks, of_money) = (clicks.learning.unwrap(), money.instance.learning.unwrap());
    for member in 0..3 {
        assert!((money.instance.means[member] / clicks.means[member] - 20.0).abs() < 1e-6);
        assert!((of_money.uncertainties[member] / of_clicks.uncertainties[member] - 400.0).abs() < 1e-4);
    }
}

#[test]
fn a_row_for_each_trial_needs_no_squares_and_a_summed_row_does() {
    let as_outcome = |extra| {
        let mut options = counts(extra);
        (options["clicks"], options["revenue"]) = (json!(null), json!("sum"));
        options
    };
    let summed = "lot,who,shown,sum,squares\na,x,4,7,25\na,y,3,2,4\n";
    assert_eq!(
        instance(
            "lot,who,sum\na,x,3\na,x,0\na,x,4\na,x,0\na,y,0\na,y,2\na,y,0\n",
            as_outcome(json!({"impressions": null}))
        ),
        instance(summed, as_outcome(json!({"squares": "squares"})))
    );
    assert_refused(summed, as_outcome(json!({})), &["--squares"]);
}
