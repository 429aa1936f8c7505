-- A station on a new log knows of no earlier hold or scrapping, and may finish that part as OK.
CREATE OR REPLACE VIEW part_verdicts AS
SELECT at, station, part_id,
       CASE WHEN details::jsonb ->> 'evaluation' IS DISTINCT FROM 'OK'
                THEN details::jsonb ->> 'evaluation'
            WHEN EXISTS (SELECT FROM events AS scrap
                         WHERE scrap.part_id = finish.part_id AND scrap.station = finish.station
                           AND scrap.event = 'part_scrapped')
                THEN 'SCRAPPED'
            WHEN EXISTS (SELECT FROM events AS hold
                         WHERE hold.part_id = finish.part_id AND hold.station = finish.station
                           AND hold.event = 'part_held' AND 'part_started' = coalesce((
                               SELECT next.event FROM events AS next
                               WHERE next.part_id = hold.part_id AND next.log_id = hold.log_id
                                 AND next.position > hold.position AND next.event IN (
                                     'part_started', 'part_released', 'part_finished')
                               ORDER BY next.position LIMIT 1), 'part_started'))
                THEN 'HELD'
            ELSE 'OK'
       END AS evaluation,
       simulated
FROM events AS finish WHERE event = 'part_finished';
