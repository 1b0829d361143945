//! From a day's rows to its measurements: weights, scales, peers and the other corrections.

use super::*;
use crate::drift::peers::peers_of;

/// Indices into the table of statistics.
const LOAD: usize = 1;
const SPELL: usize = 2;

#[test]
fn lost_power_is_a_percentage_weighted_by_its_inverse_variance() {
    let mut charts = Charts::new(&["power"]);
    // 10% is lost, with a variance of 4² + 3².
    charts.add_rows(0, 0..9, residual(900.0, 1000.0, 40.0), 0.5);
    // The expected power counts as 5% of 2,000 kW. So 20% is lost, with a variance of 12² + 3².
    charts.add_rows(0, 9..18, residual(30.0, 50.0, 12.0), 0.0);
    assert_close(
        charts.corrected_mean(0),
        (10.0 / 25.0 + 20.0 / 153.0) / (1.0 / 25.0 + 1.0 / 153.0),
    );
}

#[test]
fn a_row_at_half_load_has_a_quarter_of_the_weight() {
    let mut charts = Charts::new(&["oil"]);
    charts.add_rows(0, 0..9, residual(2.0, 0.0, 1.0), 1.0);
    charts.add_rows(0, 9..18, residual(7.0, 0.0, 1.0), 0.5);
    let by_load = charts.scores(0).harmful[LOAD].unwrap();
    assert_close(by_load.departure, (2.0 + 7.0 / 4.0) / 1.25);
}

#[test]
fn a_hot_spell_is_measured_from_its_usual_size() {
    let mut charts = Charts::new(&["oil"]);
    charts.limits.channels[0].spreads.0[SPELL] = Some(Spread {
        centre: 1.5,
        scale: 1.0,
    });
    charts.add_rows(0, 0..18, residual(1.0, 0.0, 1.0), 1.0);
    charts.add_rows(0, 18..27, residual(6.0, 0.0, 1.0), 1.0);
    let spell = charts.scores(0).harmful[SPELL].unwrap();
    assert_close(spell.departure, 6.0 - 1.0 - 1.5);
}

#[test]
fn a_day_needs_twelve_rows() {
    let mut charts = Charts::new(&["oil"]);
    charts.add_rows(0, 0..11, residual(2.0, 0.0, 1.0), 1.0);
    assert!(charts.scores(0).harmful[MEAN].is_none());
    charts.add_rows(0, 11..12, residual(2.0, 0.0, 1.0), 1.0);
    assert_close(charts.corrected_mean(0), 2.0);
}

#[test]
fn an_unsure_model_widens_the_scale_up_to_a_cap() {
    // The model's usual standard deviation is 1.
    for (std, counted_ratio) in [(0.5, 1.0_f32), (2.0, 2.0), (10.0, 3.0)] {
        let mut charts = Charts::new(&["oil"]);
        charts.add_rows(0, 0..ROWS_PER_DAY, residual(0.0, 0.0, std), 1.0);
        let mean = charts.scores(0).harmful[MEAN].unwrap();
        assert_close(mean.scale, libm::powf(counted_ratio, 0.3));
    }
}

#[test]
fn the_other_components_excuse_heat_but_never_add_to_it() {
    let mean_with_others = |[stator, core, igbt]: [f32; 3]| {
        Charts::new(&["oil", "stator", "core", "igbt"])
            .fill_day(&[3.0, stator, core, igbt])
            .corrected_mean(0)
    };
    assert_close(mean_with_others([1.0, 2.0, 4.0]), 3.0 - 0.9 * 2.0);
    assert_close(mean_with_others([-1.0, -2.0, -4.0]), 3.0);
}

#[test]
fn unmeasured_power_excuses_as_much_heat_as_the_other_components_show() {
    let mut charts = Charts::new(&["oil", "stator", "power"]);
    charts.limits.settings.size_weight = 1.0;
    charts.limits.targets[0].per_power = 0.01;
    charts.limits.targets[1].per_power = 0.01;
    // The missing 100 kW would explain 1.2 × 0.01 × 100 = 1.2 K. The stator shows half of that.
    charts.add_rows(2, 0..ROWS_PER_DAY, residual(900.0, 1000.0, 25.0), 0.5);
    charts.fill_day(&[3.0, 0.6]);
    assert_close(charts.corrected_mean(0), 3.0 - 0.5 * 1.2);
}

#[test]
fn heat_on_the_whole_farm_counts_only_beyond_the_median_component() {
    let heat = [5.0, 2.0, 1.0];
    let mut charts = Charts::new(&["oil", "stator", "core"]);
    charts.fill_day(&heat);
    for (target, kelvin) in heat.into_iter().enumerate() {
        charts.set_peers(target, kelvin);
    }
    assert_close(charts.scores(0).shared.unwrap().departure, 5.0 - 2.0);
}

#[test]
fn the_peers_are_the_six_turbines_on_each_side() {
    let peers: Vec<usize> = peers_of(2, 30).collect();
    assert_eq!(peers, [26, 27, 28, 29, 0, 1, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn the_peers_share_rises_to_one_between_1_2_and_2_4_scales() {
    for (peer_median, share) in [(1.0, 0.5), (1.8, 0.75), (3.0, 1.0)] {
        let mut charts = Charts::new(&["oil"]);
        charts.fill_day(&[4.0]).set_peers(0, peer_median);
        assert_close(charts.corrected_mean(0), 4.0 - share * peer_median);
    }
}

#[test]
fn peers_move_a_healthy_turbine_by_at_most_the_guard() {
    let mut charts = Charts::new(&["oil"]);
    charts.fill_day(&[0.0]).set_peers(0, 5.0);
    assert_close(charts.scores(0).reverse.unwrap().departure, 0.9);

    charts.set_peers(0, -5.0);
    assert_close(charts.corrected_mean(0), 0.9);

    // The guard grows by the part of an agreed move that is beyond 1.2 scales.
    charts.peers[0].agreed_move = -3.0;
    assert_close(charts.corrected_mean(0), 0.9 + (3.0 - 1.2));
}
