//! What single texts of logs are taken to say.

use super::*;

/// Asserts what a log's texts mean. Each line of `cases` is a meaning, a colon, and texts with bars
/// between them.
fn assert_meanings(header: &str, mapping: &str, cases: &str) {
    let mut expected = Vec::new();
    for line in cases.trim().lines() {
        let (meaning, texts) = line.trim().split_once(": ").unwrap();
        expected.extend(texts.split(" | ").map(|text| (text, meaning)));
    }
    let log = table(header, expected.len(), |row| {
        let (text, _) = expected[row];
        format!("A\t{}\t{text}", time_of(row))
    });
    let read = read_mapped(&[("log.csv", &log)], mapping).unwrap();
    let taken_as = |text: &str| {
        read.summary
            .texts
            .iter()
            .find(|summary| summary.text == text)
            .unwrap()
            .taken_as
            .as_str()
    };
    let wrong: Vec<_> = expected
        .iter()
        .filter(|(text, meaning)| taken_as(text) != *meaning)
        .map(|(text, _)| (text, taken_as(text)))
        .collect();
    assert_eq!(wrong, []);
}

#[test]
fn a_remark_is_a_repair_only_if_the_work_was_done() {
    let cases = "
        repair: Gearbox replaced | Main bearing replacement | Oil pump changed | Gearbox replaced and oil changed
        repair: Bearing cracked, replaced as planned | Scheduled generator exchange completed | Oil leak repaired
        repair: Getriebe getauscht | Rodamiento sustituido | Génératrice remplacée | Mancal substituído | 已更换齿轮箱
        repair: Inspection found pitting; HSS bearing replaced | Bearing no. 2 replaced
        failure: gearbox damaged, replacement ordered | Bearing to be replaced | Generator needs repair | Fault not repaired
        failure: Transformer replacement planned for May | Bearing wasn't replaced | Awaiting gearbox exchange
        failure: Inspection found cracks | Oil leak, oil changed | High temperature | Getriebeschaden, Austausch bestellt
        failure: Generator does not start due to a converter fault | Inspection: bearing replacement recommended
        failure: No spare part so the damaged pump stays | 齿轮箱损坏，待更换 | Gearbox must be removed and replaced
        failure: Gearbox damaged and oil OK | Inspection, bearing not OK | Gearbox replacement: On hold | Replace fan
        failure: Blade exchange: New | Fixed bearing overheating | Aguardando troca do gerador
        repair: New gearbox installed | Pump did not start and was replaced
        maintenance: Inspected for cracks, none found | Carbon brushes replaced | Bolts retorqued
        maintenance: oil changed | Gearbox oil change | Oil and filter replaced | inspection, no faults found | Ölwechsel
        maintenance: Annual service | No damage found | Borescope: all OK | Cambio de aceite | Checked, no leaks or cracks
        maintenance: Software updated | Inspektion ohne Befund | Scheduled overhaul | Inspected - no repair needed
        maintenance: Inspection, no replacement required | Inspection, faults: none | Inspection, no signs of wear";
    assert_meanings(
        "turbine\ttime\tremark",
        "[logs]\n'log.csv' = 'logbook'",
        cases,
    );
}

#[test]
fn states_are_read_in_six_languages() {
    let cases = "
        normal: Turbine in operation | Running | No errors | Fault cleared | Anlage in Betrieb | En servicio | 正常发电
        standby: Lack of wind | Cable unwinding | Windmangel | Viento bajo | Vent faible | 待机
        curtailment: Grid curtailment | Running derated | Abregelung | Bridage acoustique | 限功率运行
        maintenance: Service | Manual stop for maintenance | Wartung | Mantenimiento | Manutenção | 维护
        forced_outage: Feeding fault | Pitch error | Netzstörung | Fallo de red | Défaut convertisseur | 故障停机
        stop: Production stopped | Not ready | Außer Betrieb | Parada manual | Hors service | 停机
        normal: Curtailment ended | Warning cleared | OK
        stop: Normal stop | No production
        warning: Warning | Aviso | 告警
        unknown: Mode 7 | Grün";
    assert_meanings("turbine\ttime\tstatus", "", cases);
}
